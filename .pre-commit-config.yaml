# `make hooks` installs these. They use the tools in .venv, so their versions are those of CI.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: export-drift
        name: the package is what the notebooks export
        entry: .venv/bin/pytest -q tests/test_export.py::test_export_has_no_drift_and_no_orphans
        language: system
        files: ^(nbs/.*\.ipynb|spconfound_lit/.*\.py)$
        pass_filenames: false
