PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: help install kernels demo test lint

help:
	@echo "make demo     watch a channel being identified (ARGS='--seconds 10' stops by itself)"
	@echo "make test     run the tests on all cores (ARGS goes to pytest)"
	@echo "make lint     run ruff, mypy and import-linter"
	@echo "make install  only build .venv, which the others do when needed"

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sparsetap needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --disable-pip-version-check --quiet -c constraints.txt -e '.[dev]'
	touch $@

demo: install
	$(BIN)/sparsetap demo $(ARGS)

# Once here, on two cores, rather than in each process of the tests.
kernels: install
	$(BIN)/python -m compileall -q adaptive service clients
	$(BIN)/python -m tests.support.kernels complex & $(BIN)/python -m tests.support.kernels real && wait $$!

test: kernels
	$(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
