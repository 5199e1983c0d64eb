PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
# A test on real processes mostly waits for windows and periods, so two cores keep four workers busy.
WORKERS ?= 4
PYTEST := $(BIN)/pytest --durations=10
# Otherwise every command that a test starts would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo test test-quick test-long test-all bench lint generate constraints

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/hushnet run

# The tests share the cores, but for the few marked `timed`, which a busy machine would make late.
test: $(READY)
	$(PYTEST) --numprocesses $(WORKERS) --dist worksteal -m 'not long and not timed'
	$(PYTEST) -m 'not long and timed'

test-quick: $(READY)
	$(PYTEST) --numprocesses $(WORKERS) --dist worksteal -m 'not (long or timed or slow or docker)'

test-long: $(READY)
	$(PYTEST) --numprocesses $(WORKERS) --dist loadgroup -m 'long and not timed'
	$(PYTEST) -m 'long and timed'

test-all: test
	$(MAKE) test-long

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
