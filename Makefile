# Each target sets up what it needs in .venv, from nothing but Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# scikit-sparse is compiled, so it is added only where SuiteSparse is installed.
EXTRAS ?= $(if $(wildcard /usr/include/suitesparse/cholmod.h),[cholmod])
SUMMARIES := spconfound_lit/studies/summaries
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test quick hooks book pdf check-book lint export bench benchmark agreement mutants

demo: .venv/.library
	$(BIN)/python examples/georgia.py output

# PAGE=start/counts tests or builds that notebook alone.
ifdef PAGE
test: export
	$(BIN)/pytest -q tests/test_notebooks.py -k "[$(PAGE)]"

book: export
	BOOK_PAGE=$(PAGE) TQDM_DISABLE=1 $(BIN)/jupyter-book build . --quiet
else
test: .venv/.tools
	$(BIN)/pytest -q -n auto --dist worksteal --durations=5

# Always from scratch: Sphinx cannot see that a module which a notebook imports has changed.
book: export TQDM_DISABLE := 1
book: export JUPYTERCACHE := _build/.jupyter_cache
book: .venv/.tools
	rm -rf _build && mkdir -p $(JUPYTERCACHE)
	$(BIN)/jcache notebook add nbs/*.ipynb nbs/*/*.ipynb >/dev/null
	$(BIN)/jcache project execute --executor temp-parallel --timeout 600 >/dev/null
	$(BIN)/jupyter-book build . --warningiserror --keep-going
endif

quick: export
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow and not browser"

hooks: .venv/.tools
	$(BIN)/pre-commit install

_build/html/index.html:
	$(MAKE) book

pdf: .venv/.tools _build/html/index.html
	$(BIN)/python scripts/print_core.py

check-book: pdf
	$(BIN)/pytest -q -n auto -m browser $(patsubst %,tests/test_%.py,book command explorers report)

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

export: .venv/.tools
	$(BIN)/nbdev_export

mutants: export
	$(BIN)/python scripts/mutate.py $(PAGE)

benchmark: .venv/.library
	$(BIN)/python benchmarks/run.py $(SUMMARIES)/benchmarks.csv $(CASES)

# The peers pin other libraries, so they get an environment of their own.
bench: .venv/peers/.library .venv/tmb/.library
	.venv/peers/bin/python benchmarks/peers.py $(SUMMARIES)/peers.csv $(CASES)
	micromamba run --prefix $(CURDIR)/.venv/tmb .venv/peers/bin/python benchmarks/tmb.py $(SUMMARIES)/tmb.csv $(CASES)
	micromamba run --prefix $(CURDIR)/.venv/tmb .venv/peers/bin/python benchmarks/packages.py $(SUMMARIES)/packages.csv $(CASES)

agreement: .venv/.library
	$(BIN)/python benchmarks/agreement.py $(SUMMARIES)/agreement.csv $(CASES)

.venv/tmb/.library:
	micromamba create --yes --quiet --prefix $(CURDIR)/.venv/tmb --override-channels -c conda-forge r-tmb r-glmmtmb r-mgcv cxx-compiler make
	touch $@

.venv/peers/.library: pyproject.toml
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/pip install --quiet -e '.[bench]'
	touch $@

.venv/.library: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP) -e '.$(EXTRAS)'
	touch $@

.venv/.tools: .venv/.library requirements-dev.txt
	$(PIP) -r requirements-dev.txt
	touch $@
