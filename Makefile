PYTHON ?= python3
BIN := .venv/bin
SOURCES := proto libraries services clients/python
RELEASED := proto/released.binpb

# The test tools are installed without bytecode. If none could be written either, each process that
# a test starts would compile numpy, numba and gRPC's sources anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test lint proto pins release-contracts

demo: install
	$(BIN)/rephase plan examples/harvey.yaml

install: .venv/installed

# Kernels are compiled first, or each service that the tests start would compile them at once.
test: .venv/installed-dev
	printf '%s\n' optimizer transfer visibility | xargs -P 2 -I {} \
		$(BIN)/python -c 'from rephase_services.{}.warm_up import warm_up; warm_up()'
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	$(BIN)/python proto/generate.py --check
	if [ -f $(RELEASED) ]; then $(BIN)/buf breaking --against $(RELEASED); fi

proto: .venv/installed-dev
	$(BIN)/python proto/generate.py

pins: .venv/installed-dev
	$(BIN)/python deploy/pin.py

# Run it on the commit being released, then commit what it writes.
release-contracts: lint
	git diff --exit-code --stat HEAD
	$(BIN)/pytest tests/compatibility/test_surface.py
	$(BIN)/python -m tests.compatibility.release HEAD
	$(BIN)/buf build --exclude-source-info --output $(RELEASED)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q $(SOURCES)
	touch $@

# Most of the test tools' modules are never imported, and compiling them all takes a minute.
.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	$(BIN)/python -m compileall -q $(SOURCES)
	touch $@ .venv/installed
