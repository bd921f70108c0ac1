PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PINS := --constraint constraints.txt
# The tests start hundreds of processes. Without cached bytecode, each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-newest test-device lint constraints

demo: $(VENV)/hil.stamp
	$(BIN)/digester-hil demo

test: $(VENV)/dev.stamp
	$(BIN)/python -m pytest -n 3 --dist worksteal

# The same tests in a fresh environment, with the newest versions that pyproject.toml allows.
test-newest:
	rm -rf .venv-newest
	$(MAKE) test VENV=.venv-newest PINS=
	@echo "The newest versions pass. To adopt them: make constraints VENV=.venv-newest"

test-device: $(VENV)/dev.stamp
	tests/device/run

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy manual/hooks.py
	$(BIN)/mkdocs build

# pyproject.toml pins acados itself, since its version depends on Python's.
constraints: $(VENV)/dev.stamp
	$(BIN)/python -m pip list --format freeze --exclude-editable --exclude comma-deps-acados \
		--exclude pip --exclude setuptools > $(VENV)/versions.txt
	{ echo "# The tested versions. Written by 'make constraints'; see docs/install.md."; \
		cat $(VENV)/versions.txt; } > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed: run make PYTHON=python3.11 $(MAKECMDGOALS)"; exit 1; }
	@$(PYTHON) -m venv $(VENV) || { echo "Cannot make a virtual environment: sudo apt install python3-venv"; exit 1; }

$(VENV)/%.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --quiet $(PINS) --editable ".[$*]"
	@touch $@
