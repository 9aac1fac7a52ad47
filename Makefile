PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: install demo test test-all lint

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The extras `test` and `lint`. Python compiles the modules that are used, which are far fewer than pip would.
$(VENV)/installed-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@

demo: $(VENV)/installed
	$(BIN)/pmwa run examples/superfluid.toml -o demo.zarr --overwrite

PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder

test: $(VENV)/installed-test
	$(PYTEST) -m "not slow" --hypothesis-profile quick

test-all: $(VENV)/installed-test
	$(PYTEST)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
