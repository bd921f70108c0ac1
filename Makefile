PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-device lint

demo: .venv/hil.stamp
	$(BIN)/digester-hil demo

test: .venv/dev.stamp
	$(BIN)/python -m pytest -n 3 --dist worksteal

test-device: .venv/dev.stamp
	tests/device/run

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed: run make PYTHON=python3.11 $(MAKECMDGOALS)"; exit 1; }
	@$(PYTHON) -m venv .venv || { echo "Cannot make a virtual environment: sudo apt install python3-venv"; exit 1; }

.venv/%.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
