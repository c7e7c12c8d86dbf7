# Every target needs only Python 3.11 or newer, and makes .venv itself.

ARGS ?=
NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for p in python3 python3.15 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p $(NEW_ENOUGH) 2>/dev/null && echo $$p && exit; done; echo python3)

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# .tools holds the programs that .ci/run fetches for the tests.
export PATH := $(CURDIR)/.tools/bin:$(PATH)
IN_VENV := PATH="$$PWD/$(BIN):$$PATH"

# A worker takes a whole file, so that a file's fixtures are built once.
WORKERS ?= auto
PYTEST := $(IN_VENV) python -m pytest
IN_PARALLEL := --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder
# pytest exits with 5 when it finds no test, and ARGS may leave none for one of the two passes.
OR_NONE := $(if $(ARGS),|| [ $$? = 5 ])

.PHONY: help bench test test-all docs lint stubs clean

help:
	@echo 'make bench     benchmark a local stack and write a report (ARGS="--source live")'
	@echo 'make test      run the quick tests (ARGS="tests/core -x")'
	@echo 'make test-all  run the slow ones too: Docker, installs, a browser, faults, the docs'
	@echo 'make docs      build the manual into site/'
	@echo 'make lint      check style, types, layers, and that the stubs match the .proto files'
	@echo 'make stubs     write the stubs again from the .proto files'
	@echo 'make clean     remove .venv, .tools and site; runs/ stays'

bench: .venv/.runtime
	@$(BIN)/bellroute bench --mean-service-ms auto $(ARGS)

test: .venv/.dev
	$(PYTEST) $(IN_PARALLEL) -m 'not slow' $(ARGS)

test-all: .venv/.dev
	$(PYTEST) $(IN_PARALLEL) -m 'not serial' $(ARGS) $(OR_NONE)
	$(PYTEST) -m serial $(ARGS) $(OR_NONE)

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(IN_VENV) bash .ci/check-stubs

stubs: .venv/.dev
	$(IN_VENV) bash proto/generate.sh

clean:
	rm -rf .venv .tools site

# Each step leaves its mark last, so one that was interrupted runs again. Messages go to standard
# error, which keeps ARGS=--json clean.
.venv/.created:
	@$(PYTHON) $(NEW_ENOUGH) || { \
		echo "Bellroute needs Python 3.11 or newer: name one with PYTHON=..." >&2; exit 1; }
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv .venv >&2
	@touch $@

.venv/.runtime: .venv/.created pyproject.toml constraints.txt
	@echo "Installing Bellroute into .venv" >&2
	@$(INSTALL) . >&2
	@touch $@

.venv/.dev: .venv/.created pyproject.toml constraints.txt
	@echo "Installing Bellroute and its development tools into .venv" >&2
	@$(INSTALL) '.[dev]' >&2
# SeQUeNCe also requires Jupyter and Dash, for a GUI. The dev extra has what its simulator imports.
	@$(BIN)/python -m pip install --quiet --constraint constraints.txt --no-deps sequence >&2
	@touch $@ .venv/.runtime
