PYTHON ?= python3
VENV ?= .venv
SEED ?= 0
BIN := $(VENV)/bin

.PHONY: test lint demo bench

test: $(VENV)/.installed
	XEDDY_TEST_SEED=$(SEED) $(BIN)/pytest -n 2 --dist loadgroup

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python tools/check_docstrings.py

demo: $(VENV)/.installed
	$(BIN)/xeddy demo --output demo --overwrite

bench: $(VENV)/.installed
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
