# Every target sets up what it needs in .venv, from Python 3.11 or later alone.

SUITABLE := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python; do \
	$$name $(SUITABLE) 2>/dev/null && echo $$name && break; done)
JOBS ?= 2
TESTS ?=

BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet
# Without bytecode, every process that a test starts compiles JAX's source again.
unexport PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX := $(CURDIR)/.venv/bytecode
export OPENBLAS_NUM_THREADS ?= 1
# A file's tests stay in one process, so that they share compilations.
PYTEST := -m pytest -n $(JOBS) --dist loadfile --max-worker-restart 0 $(TESTS)

.PHONY: help install demo test lint test-lowest benchmarks docs notebooks check-notebooks clean
.PRECIOUS: .venv/group-%

help:
	@echo "make demo         fit a time-varying IV-SVAR, print its summary and save a figure"
	@echo "make test         run the tests (TESTS=path picks some, JOBS=n sets the processes)"
	@echo "make lint         run ruff, mypy and the import contracts"
	@echo "make test-lowest  run the tests on the oldest supported dependencies"
	@echo "make notebooks    execute the notebooks and store their output"
	@echo "make benchmarks   measure speed, and update the tables in docs/speed.md"
	@echo "make docs         build the manual in site/"
	@echo "make install      set up .venv with the test and lint tools"
	@echo "make clean        remove the environments and build products"

install: .venv/group-test .venv/group-lint

demo: .venv/package
	$(BIN)/tvjax demo

test: .venv/group-test
	$(BIN)/python $(PYTEST)

lint: .venv/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-lowest: .venv-lowest/package
	.venv-lowest/bin/python $(PYTEST)

notebooks: .venv/group-notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python notebooks/execute.py notebooks/*.ipynb

check-notebooks: .venv/group-notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python notebooks/execute.py --offline notebooks/*.ipynb

benchmarks: .venv/group-benchmarks
	$(BIN)/python -m benchmarks

docs: .venv/group-docs
	$(BIN)/mkdocs build --strict

clean:
	rm -rf .venv .venv-lowest site build dist *.egg-info

$(BIN)/uv:
	@"$(PYTHON)" $(SUITABLE) 2>/dev/null || { \
		echo "tvjax needs Python 3.11 or later. Name one: make PYTHON=/path/to/python3.11 ..."; \
		exit 1; } >&2
	@"$(PYTHON)" -c 'import ensurepip, venv' 2>/dev/null || { \
		echo "$(PYTHON) lacks ensurepip, so it cannot create a virtual environment."; \
		echo "On Debian or Ubuntu, run: sudo apt install python3-venv"; \
		echo "Or name another Python: make PYTHON=/path/to/python3.11 ..."; \
		exit 1; } >&2
	"$(PYTHON)" -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check "uv>=0.8"

.venv/package: pyproject.toml | $(BIN)/uv
	$(INSTALL) --python $(BIN)/python --editable .
	@touch $@

.venv/group-%: .venv/package
	$(INSTALL) --python $(BIN)/python --group $*
	@touch $@

# Rebuilt from nothing, because an installer keeps any newer version that it finds.
.venv-lowest/package: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(INSTALL) --python .venv-lowest/bin/python --resolution lowest-direct --editable . --group test
	@touch $@
