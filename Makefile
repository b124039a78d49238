PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q --numprocesses=auto --maxprocesses=4 --dist=worksteal
install = apt-get update -qq && apt-get install -qq -y --no-install-recommends iproute2 $(1)
KERNEL_TESTS := $(addprefix tests/,kernels operators priors solvers coding simulation io/read/test_baq.py)

.PHONY: demo test test-slow test-all test-kernels test-seaweedfs test-ceph test-slurm lowest lint reference benchmark installation papers despeckling dictionary codebook

demo: .venv/installed
	$(BIN)/bigsar demo bigsar-demo --overwrite

test: .venv/installed-dev
	$(PYTEST) -m 'not slow'

test-slow: .venv/installed-dev
	$(PYTEST) -m 'slow and not exhaustive and not slurm'

test-all: .venv/installed-dev
	$(PYTEST)

test-kernels: .venv/installed-dev
	BIGSAR_BOUNDSCHECK=1 $(PYTEST) -m 'not slow' $(KERNEL_TESTS)
	BIGSAR_BOUNDSCHECK=1 BIGSAR_FFT=scipy $(PYTEST) -m 'not slow' tests/kernels/test_fft.py tests/operators --ignore tests/operators/stripmap/test_varying.py --ignore tests/operators/test_tops.py

test-seaweedfs: .venv/installed-dev
	BIGSAR_S3=seaweedfs $(PYTEST) -m 'bucket and not exhaustive'

# These two need root, and Debian's packages.
test-ceph: .venv/installed-dev
	command -v radosgw >/dev/null || { $(call install,radosgw ceph-mon ceph-osd); }
	BIGSAR_S3=ceph tests/services/isolated.sh $(BIN)/pytest -q -m 'bucket and not exhaustive'

test-slurm: .venv/installed-dev
	command -v slurmctld >/dev/null || { $(call install,slurmctld slurmd slurm-client munge); }
	BIGSAR_SLURM_TESTS=1 tests/services/isolated.sh $(BIN)/pytest -q -m slurm -o faulthandler_timeout=900

lowest:
	bash tests/lowest.sh $(PYTHON)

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

# The peer may not be used commercially, so nothing else installs it.
despeckling: .venv/installed-dev
	$(BIN)/pip install --quiet bm3d
	$(BIN)/python -m tests.benchmarks.despeckling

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
