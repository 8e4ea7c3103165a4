# Each target installs what it needs into $(VENV). Choose an interpreter with `make PYTHON=python3.13 …`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile $(TESTS)

.PHONY: demo test quick-test long-test lint bench

demo: $(VENV)/with-demo
	$(BIN)/bayes-mice run guiana-shrimp --out results/guiana-shrimp --no-analyses
	$(BIN)/bayes-mice run guiana-illegal --out results/guiana-illegal --no-analyses \
		--strategy trend --strategy enforcement-only --strategy max-robustness --strategy transition
	@echo "The reports are results/guiana-shrimp/report.html and results/guiana-illegal/report.html"

test: $(VENV)/with-test
	$(PYTEST) -m "not long"

quick-test: $(VENV)/with-test
	$(PYTEST) -m "not slow and not long"

long-test: $(VENV)/with-test
	$(PYTEST) -m long
	basename -s .toml models/*.toml | xargs -I NAME $(BIN)/bayes-mice run NAME --quick --out results/quick/NAME

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/with-bench
	$(BIN)/python benchmarks/run.py $(ROWS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".$(if $(filter-out demo,$*),[$*])"
	@touch $@
