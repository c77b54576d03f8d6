ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif

unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint bench faults soak fuzz pins seaweedfs

demo: .venv/.runtime
	$(BIN)/margin-admin demo $(if $(PORT),--port $(PORT))

PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal
test: .venv/.dev
	$(PYTEST) -m "not slow and not faults" $(ARGS)

test-all: .venv/.dev
	$(PYTEST) -m "not soak" $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MARGIN_ADMIN_HOME=.venv/home $(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python .ci/structure.py
	MARGIN_ADMIN_HOME=.venv/home $(BIN)/margin-admin check --fail-level WARNING
	MARGIN_ADMIN_HOME=.venv/home $(BIN)/margin-admin makemigrations --check --dry-run

bench: .venv/.bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

faults: .venv/.dev
	$(BIN)/python -m pytest -m "faults and not soak" -v $(ARGS)

soak: .venv/.dev
	$(BIN)/python -m pytest -m soak -v $(ARGS)

# The S3 server of the tests.
seaweedfs: .venv/seaweedfs/bin/weed
.venv/seaweedfs/bin/weed: | .venv/pyvenv.cfg
	micromamba create --yes --quiet --prefix "$(CURDIR)/.venv/seaweedfs" --override-channels -c conda-forge seaweedfs=4.18

# Atheris is not pinned, since each of its releases has wheels for only some versions of Python.
fuzz: .venv/.dev
	$(BIN)/python -m pip install --quiet -e ".[fuzz]"
	$(BIN)/python -m tests.fuzz $(ARGS)

# After a change to the dependencies in pyproject.toml. Needs uv.
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml
pins:
	$(COMPILE) --extra dev --extra s3 --extra bench -o requirements/bench.txt
	$(COMPILE) --extra dev --extra s3 -c requirements/bench.txt -o requirements/dev.txt
	$(COMPILE) -c requirements/bench.txt -o requirements/runtime.txt

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# The pins are complete, and Python compiles the few modules that are imported when it first needs them.
.venv/.%: requirements/%.txt pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --no-compile --no-deps -r $< -e .
	@touch $@
