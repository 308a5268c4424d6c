# Each target sets up .venv by itself. To use an environment of your own: make test VENV=/path/to/it
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest
SEED ?= 1
COUNT ?= $(if $(STIFF),20,60)

.PHONY: demo test lint notebooks verify gauntlet

demo: $(VENV)/.has-core
	$(BIN)/grnmsm run misa

test: $(VENV)/.has-test
	$(PYTEST) -q -n 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

notebooks: $(VENV)/.has-test $(VENV)/.has-notebooks
	$(PYTEST) -q -m notebooks

verify: $(addprefix $(VENV)/.has-,test benchmark pyemma packaging notebooks clusters)
	$(PYTEST) -m verify -rP

gauntlet: $(VENV)/.has-core
	$(BIN)/python -m benchmarks.gauntlet --seed $(SEED) --count $(COUNT) $(if $(STIFF),--stiff)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
