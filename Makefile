PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick check lint bench

demo: $(VENV)/.demo
	$(BIN)/nltile demo

# Much of the time is spent waiting for clusters, so two files run at once.
test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(TESTS)

quick:
	$(MAKE) test TESTS="-m 'not slow and not lengthy'"

check: lint quick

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
