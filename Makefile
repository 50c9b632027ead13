PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# `make test SEED_SHIFT=1` runs the tests with other random numbers. They must pass with any shift.
ifdef SEED_SHIFT
export PYTHONPATH := $(CURDIR)/tests/shifted_seeds
export PYTEST_ADDOPTS += --hypothesis-seed=$(SEED_SHIFT)
endif

.PHONY: demo test test-slow lint bench

demo: $(VENV)/.installed
	$(BIN)/sorm run
	$(BIN)/sorm report "$$($(BIN)/sorm run --cfg job --resolve | sed -n 's/^store: //p')"

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m 'not slow'

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: | $(BIN)/python
	$(BIN)/python -m benchmarks.releases
	$(BIN)/python -m pip install --quiet --upgrade --editable '.[bench]' gx2 openturns pystra
	$(BIN)/python -m benchmarks $(GROUPS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
