PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q --numprocesses=auto --maxprocesses=4 --dist=worksteal
KERNEL_TESTS := $(addprefix tests/,kernels operators priors solvers coding simulation io/read/test_baq.py)

.PHONY: demo test test-slow test-all test-kernels lint reference benchmark installation papers dictionary codebook

demo: .venv/installed
	$(BIN)/bigsar demo bigsar-demo --overwrite

test: .venv/installed-dev
	$(PYTEST) -m 'not slow'

test-slow: .venv/installed-dev
	$(PYTEST) -m 'slow and not exhaustive'

test-all: .venv/installed-dev
	$(PYTEST)

test-kernels: .venv/installed-dev
	BIGSAR_BOUNDSCHECK=1 $(PYTEST) -m 'not slow' $(KERNEL_TESTS)
	BIGSAR_BOUNDSCHECK=1 BIGSAR_FFT=scipy $(PYTEST) -m 'not slow' tests/kernels/test_fft.py tests/operators --ignore tests/operators/stripmap/test_varying.py --ignore tests/operators/test_tops.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

reference: .venv/installed-dev
	$(BIN)/python -m tests.reference

benchmark: .venv/installed-dev
	$(BIN)/pip install --quiet azayaka ducc0 fastsar pyfftw sigpy
	$(BIN)/python -m tests.benchmarks

installation:
	bash tests/installation.sh python3.11 python3.12

papers: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks.papers

dictionary: .venv/installed
	$(BIN)/python -m bigsar.verbs.learn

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
