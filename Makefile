# Each target sets up what it needs in .venv, from nothing but Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# scikit-sparse is compiled, so it is added only where SuiteSparse is installed.
EXTRAS ?= $(if $(wildcard /usr/include/suitesparse/cholmod.h),[cholmod])
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test book check-book lint export benchmark

demo: .venv/.library
	$(BIN)/python examples/georgia.py output/georgia.png

test: .venv/.tools
	$(BIN)/pytest -q -n 2 --dist worksteal --durations=5

# Always from scratch: Sphinx cannot see that a module which a notebook imports has changed.
book: .venv/.tools
	rm -rf _build
	TQDM_DISABLE=1 $(BIN)/jupyter-book build . --warningiserror --keep-going

check-book: .venv/.tools
	$(BIN)/pytest -q -m browser tests/test_book.py

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

export: .venv/.tools
	$(BIN)/nbdev_export

benchmark: .venv/.library
	$(BIN)/python benchmarks/run.py nbs/reference/benchmarks.csv

.venv/.library: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP) -e '.$(EXTRAS)'
	touch $@

.venv/.tools: .venv/.library requirements-dev.txt
	$(PIP) -r requirements-dev.txt
	touch $@
