# Every target sets up what it needs in .venv, from Python 3.11 or later alone.

SUITABLE := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for name in python3 python3.15 python3.14 python3.13 python3.12 python3.11 python; \
	do $$name $(SUITABLE) 2>/dev/null && echo $$name && break; done)
VENV ?= .venv
RESOLUTION ?= highest
JOBS ?= 2
TESTS ?=
OPTIONS ?=

BIN := $(VENV)/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --resolution $(RESOLUTION)
# Without bytecode, every process that a test starts compiles JAX's source again.
unexport PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX := $(CURDIR)/$(VENV)/bytecode
export OPENBLAS_NUM_THREADS ?= 1
# A file's tests stay in one process, so that they share compilations.
PYTEST := -m pytest -n $(JOBS) --dist loadfile --max-worker-restart 0 $(TESTS)

.PHONY: help install demo test lint test-lowest benchmarks docs notebooks check-notebooks clean
.PHONY: check-device check-tpu
.PRECIOUS: $(VENV)/group-%

help:
	@echo "make demo         fit a time-varying IV-SVAR, print its summary and save a figure"
	@echo "make test         run the tests (TESTS=path picks some, JOBS=n sets the processes)"
	@echo "make lint         run ruff, mypy and the import contracts"
	@echo "make test-lowest  run the tests on the oldest supported dependencies"
	@echo "make notebooks    execute the notebooks and store their output"
	@echo "make benchmarks   measure speed, and update the tables in docs/speed.md"
	@echo "make check-device run every estimator on a GPU or TPU (EXTRA=cuda or tpu) and on the CPU"
	@echo "make check-tpu    compile every estimator for a TPU, with none and with no network"
	@echo "make docs         build the manual in site/"
	@echo "make install      set up .venv with the test and lint tools"
	@echo "make clean        remove the environments and build products"

install: $(VENV)/group-test $(VENV)/group-lint

demo: $(VENV)/package
	$(BIN)/tvjax demo

test: $(VENV)/group-test
	$(BIN)/python $(PYTEST)

lint: $(VENV)/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Built from nothing, because an installer keeps any newer version that it finds.
test-lowest:
	rm -rf .venv-lowest
	$(MAKE) test VENV=.venv-lowest RESOLUTION=lowest-direct

notebooks: $(VENV)/group-notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python notebooks/execute.py notebooks/*.ipynb

check-notebooks: $(VENV)/group-notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python notebooks/execute.py --offline notebooks/*.ipynb

benchmarks: $(VENV)/group-benchmarks
	$(BIN)/python -m benchmarks

check-device: $(VENV)/package
	$(if $(EXTRA),$(INSTALL) --editable ".[$(EXTRA)]")
	$(BIN)/python -m benchmarks.check_device $(OPTIONS)

# libtpu has an environment of its own, whose Python imports JAX only inside an empty network.
check-tpu:
	@unshare --net --map-root-user true || { \
		echo "check-tpu needs Linux's unshare, to cut off the network."; exit 1; } >&2
	$(MAKE) VENV=.venv-tpu .venv-tpu/package
	.venv-tpu/bin/uv pip install --quiet --python .venv-tpu/bin/python --editable ".[tpu]"
	unshare --net --map-root-user .venv-tpu/bin/python -m benchmarks.check_tpu $(OPTIONS)

docs: $(VENV)/group-docs
	$(BIN)/mkdocs build --strict

clean:
	rm -rf .venv .venv-* site build dist *.egg-info

$(BIN)/uv:
	@"$(PYTHON)" $(SUITABLE) 2>/dev/null || { \
		echo "tvjax needs Python 3.11 or later. Name one: make PYTHON=/path/to/python3.11 ..."; \
		exit 1; } >&2
	@"$(PYTHON)" -c 'import ensurepip, venv' 2>/dev/null || { \
		echo "$(PYTHON) lacks ensurepip, so it cannot create a virtual environment."; \
		echo "On Debian or Ubuntu, run: sudo apt install python3-venv"; \
		echo "Or name another Python: make PYTHON=/path/to/python3.11 ..."; \
		exit 1; } >&2
	"$(PYTHON)" -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check "uv>=0.8"

$(VENV)/package: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable .
	@touch $@

$(VENV)/group-%: $(VENV)/package
	$(INSTALL) --editable . --group $*
	@touch $@
