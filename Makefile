PYTHON ?= python3
VENV ?= .venv
# The versions that were tested, which have wheels up to Python 3.14. CONSTRAINTS= gives the newest.
CONSTRAINTS ?= $(shell $(PYTHON) -c 'import sys; print("constraints.txt" * (sys.version_info < (3, 15)))')
BIN = $(VENV)/bin

.PHONY: demo test lint docs site validate

demo: $(VENV)/.has-test
	$(BIN)/cosim run chip-quickstart

test: $(VENV)/.has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-test
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m pytest -m docs

site: $(VENV)/.has-site
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --nitpicky docs build/site

validate: $(VENV)/.has-test
	$(BIN)/python -m pytest -m validation

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml that is installed.
$(VENV)/.has-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(addprefix --constraint ,$(CONSTRAINTS)) --editable '.[$*]'
	touch $@
