PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PORT ?= auto
RUNS ?= 1000000
JOBS ?= 1

.PHONY: run flash test fuzz lint clean names package.json

run: $(VENV)/.run
	@$(BIN)/plcmeter demo

flash: $(VENV)/.run
	@$(BIN)/plcmeter flash --port $(PORT) $(if $(BOARD),--board $(BOARD)) $(if $(CONFIG),--config $(CONFIG)) $(if $(ROLE),--role $(ROLE))

test: $(VENV)/.dev
	$(BIN)/pytest -n auto $(ARGS)

fuzz: $(VENV)/.fuzz
	@PYTHONPATH=host_tests $(BIN)/python -m fuzz.driver --runs $(RUNS) --jobs $(JOBS) $(ARGS) $(TARGET)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

names: $(VENV)/.run
	$(BIN)/python -m plcmeter_tools.deploy.fault_names

package.json: $(VENV)/.run
	$(BIN)/python -m plcmeter_tools.deploy.mip

clean:
	rm -rf $(VENV) build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ $(VENV)/.run

$(VENV)/.fuzz: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[fuzz]"
	@touch $@ $(VENV)/.run
