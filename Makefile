# `make up` and `make test` do all of their own set-up. Pass flags on with ARGS="--port 8080".
PYTHON ?= python3
BIN := .venv/bin

.PHONY: up test lint dev

up: .venv/.runs
	$(BIN)/roadtwin up $(ARGS)

test: dev
	.ci/system-packages
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

dev: .venv/.develops

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("roadtwin needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.runs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.develops: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.runs
