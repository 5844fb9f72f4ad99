# `make up` and `make test` do all of their own set-up. Pass flags on with ARGS="--port 8080".
PYTHON ?= python3
BIN := .venv/bin
# Packages are installed uncompiled, which is quicker. Unless Python keeps what it compiles, every process pays again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: up test peers quick lint lowest pins dev programs

up: .venv/.runs
	$(BIN)/roadtwin up $(ARGS)

# Three workers on two cores, since many tests wait for servers.
test: dev programs
	$(BIN)/pytest -n 3 --dist worksteal -m "not peer" $(ARGS)

# The tests against other makers' servers.
peers: dev .venv/.peers .venv/minio programs
	$(BIN)/pytest -n 2 --dist worksteal -m peer $(ARGS)

quick: dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow" --ignore tests/trainer $(ARGS)

# The tests again, with the oldest versions that pyproject.toml allows.
lowest:
	PYTHON=$(PYTHON) .ci/lowest -n 2 --dist worksteal $(ARGS)

# The versions that the images install. ARGS=--upgrade moves them all on.
pins: | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	echo hatchling | $(BIN)/uv pip compile --quiet pyproject.toml - --extra train --extra demo --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make pins" --output-file services/constraints.txt $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

dev: .venv/.develops

programs:
	.ci/system-packages

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("roadtwin needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.runs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.develops: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ .venv/.runs

# Other makers' inference servers and clients, for the tests. Their pins clash with ours, so they live apart.
.venv/.peers: .venv/.kserve
.venv/.peers .venv/.kserve: .venv/.%: tests/onboard/%.txt | $(BIN)/pip
	$(PYTHON) -m venv .venv/$*
	.venv/$*/bin/pip install --quiet --no-compile --requirement $< \
		|| { rm -rf .venv/$*; echo "The tests that need $< will be skipped."; [ -z "$$CI" ]; }
	@touch $@

# An S3-compatible store, from conda-forge unless one is on the PATH.
.venv/minio: | $(BIN)/pip
	@command -v minio >/dev/null \
		|| micromamba create --quiet --yes --prefix "$(CURDIR)/$@" --channel conda-forge minio-server \
		|| { echo "The tests that need minio will be skipped: put it or micromamba on the PATH."; [ -z "$$CI" ]; }
