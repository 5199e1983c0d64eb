PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
SIDE_BY_SIDE := --numprocesses logical --maxprocesses 4 --dist loadfile
# Otherwise every command that a test starts would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo test test-quick bench lint generate constraints

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/hushnet run

# Tests that go by the real clock run alone. The others share the cores.
test: $(READY)
	$(BIN)/pytest --durations=10 $(SIDE_BY_SIDE) -m 'not timed'
	$(BIN)/pytest --durations=10 -m timed

test-quick: $(READY)
	$(BIN)/pytest $(SIDE_BY_SIDE) -m 'not timed and not slow'
	$(BIN)/pytest -m 'timed and not slow and not docker'

# For example: make bench BENCH="alarms loading --runs 1". BENCH=--help lists them.
bench: $(READY)
	$(BIN)/python -m tests.benchmarks $(BENCH)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	above_20=$$($(BIN)/radon cc --min D --show-complexity nodes coordinator deploy) && echo "$$above_20" && test -z "$$above_20"

# What follows from the declared options: Python's typed keywords and Compose's variables.
generate: $(READY)
	$(BIN)/python -m deploy.generate

# Pin the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear dist/newest
	dist/newest/bin/pip install --quiet '.[dev]' hatchling editables
	{ head -n 1 constraints.txt; dist/newest/bin/pip freeze --exclude hushnet; } >dist/constraints.txt
	mv dist/constraints.txt constraints.txt
	rm -r dist/newest
