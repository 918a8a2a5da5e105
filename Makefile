PYTHON ?= python3
VENV ?= .venv
SEED ?= 0
BIN := $(VENV)/bin
OLDEST_VENV ?= .venv-oldest
NEWEST_VENV ?= .venv-newest
NEWEST_PYTHON ?= $(shell $(PYTHON) tools/newest_python.py)
PYTEST_ARGS ?= -n 2 --dist loadgroup

.PHONY: test test-oldest test-newest lint demo bench

test: $(VENV)/.installed
	XEDDY_TEST_SEED=$(SEED) $(BIN)/pytest $(PYTEST_ARGS)

# Old releases use parts of their own dependencies that those have since deprecated.
test-oldest: $(OLDEST_VENV)/.installed
	XEDDY_TEST_SEED=$(SEED) $(OLDEST_VENV)/bin/pytest -W ignore::DeprecationWarning $(PYTEST_ARGS)

# The releases are looked up on every run, since newer ones appear while pyproject.toml stays the same.
test-newest:
	$(NEWEST_PYTHON) -m venv $(NEWEST_VENV)
	$(NEWEST_VENV)/bin/pip install --quiet uv
	$(NEWEST_VENV)/bin/uv pip install --quiet --python $(NEWEST_VENV) --upgrade --editable ".[dev]"
	XEDDY_TEST_SEED=$(SEED) $(NEWEST_VENV)/bin/pytest $(PYTEST_ARGS)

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

# Each dependency is pinned to its lower bound alone, so that bounds which conflict fail to install.
$(OLDEST_VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST_VENV)
	$(OLDEST_VENV)/bin/pip install --quiet uv
	$(OLDEST_VENV)/bin/uv pip compile --quiet --python $(OLDEST_VENV) --resolution lowest-direct --no-deps \
		pyproject.toml > $(OLDEST_VENV)/bounds.txt
	$(OLDEST_VENV)/bin/uv pip install --quiet --python $(OLDEST_VENV) --constraint $(OLDEST_VENV)/bounds.txt \
		--editable ".[dev]"
	touch $@
