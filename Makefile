PYTHON ?= python3
BIN := .venv/bin
export OPENBLAS_NUM_THREADS ?= 1
unexport PYTHONDONTWRITEBYTECODE

# One worker more than there are cores, since a test often waits for a node's clock.
WORKERS ?= $(shell $(PYTHON) -c 'import os; print(min(os.cpu_count() + 1, 8))')
PARALLEL = -n $(WORKERS) --dist loadgroup

.PHONY: demo test test-compose test-interop test-slow test-mutation bench lint lock

demo: .venv/runtime
	@$(BIN)/vrb-sim demo --battery 5kw --plant field --speed 120 $(ARGS)

test: .venv/dev
	$(BIN)/pytest $(PARALLEL) $(ARGS)

test-compose: .venv/dev
	$(BIN)/pytest -m compose $(ARGS)

test-interop: .venv/o6/installed
	$(BIN)/pytest -m interop tests/interop $(ARGS)

test-slow: .venv/dev
	$(BIN)/pytest $(PARALLEL) -m slow $(ARGS)

test-mutation: .venv/dev
	$(BIN)/python -m tests.mutation $(ARGS)

bench: .venv/dev
	$(BIN)/python -m benchmarks $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Pins for every platform and every Python from 3.11. Needs uv.
COMPILE := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(COMPILE) -o requirements/runtime.txt
	$(COMPILE) --extra dev -c requirements/runtime.txt -o requirements/dev.txt

# o6 is proprietary, so it goes in a folder of its own, where only its tests' client looks.
.venv/o6/installed: requirements/interop.txt .venv/dev
	@$(BIN)/pip install --quiet --no-deps --only-binary :all: --upgrade --target $(@D) --requirement $<
	@touch $@

.venv/runtime .venv/dev: .venv/%: requirements/%.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("vrb-node needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	@echo "Installing into .venv; this takes a minute the first time."
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --requirement $< --editable .
	@touch $@
