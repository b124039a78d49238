PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q --numprocesses=auto --maxprocesses=4 --dist=worksteal

.PHONY: demo test test-all lint benchmark installation papers dictionary codebook

demo: .venv/installed
	$(BIN)/bigsar demo bigsar-demo --overwrite

test: .venv/installed-dev
	$(PYTEST) -m 'not slow'

test-all: .venv/installed-dev
	$(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

benchmark: .venv/installed-dev
	$(BIN)/pip install --quiet azayaka ducc0 fastsar pyfftw sigpy
	$(BIN)/python -m tests.benchmarks

installation:
	bash tests/installation.sh python3.11 python3.12

papers: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks.papers

dictionary: .venv/installed
	$(BIN)/python -m bigsar.processing.learning

codebook: .venv/installed
	$(BIN)/python -m bigsar.coding.codebooks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# pip would compile on one core, and every package's own tests too. A file that fails is left to its import.
.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' .venv/lib || true
	touch $@ .venv/installed
