PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all check lint bench

# A process that runs out of tests takes some from the other. Both cores are busy, so BLAS gets no threads,
# and the many processes that tests start do not each compile the source again.
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 2 --dist worksteal

demo: $(VENV)/.demo
	$(BIN)/nltile demo

test: $(VENV)/.dev
	$(PYTEST) -m "not lengthy" $(TESTS)

test-all: test
	$(PYTEST) -m lengthy $(TESTS)

check: lint test

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# DATA is a folder of the public images; see docs/performance.md.
bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed $(DATA)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One marker for each extra of pyproject.toml that is installed.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
