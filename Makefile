PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: setup demo test test-quick lint generate constraints

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/hushnet run

test: $(READY)
	$(BIN)/pytest --durations=10

test-quick: $(READY)
	$(BIN)/pytest -m 'not slow and not docker'

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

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
