PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo lint test test-all image-test cluster-test stock-numba-test

setup: .venv/.installed

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[all]'
	touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[all,dev]'
	touch $@

demo: setup
	$(BIN)/chasm-stream demo

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# These tests need only Python. The kernels are compiled first, or each test process would compile them.
test: lint
	$(BIN)/python deploy/compile_kernels.py
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not component"

# The rest run on real Kafka, Prometheus, Helm and Chromium, and install what is missing.
test-all: test
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m component

stock-numba-test: .venv/.installed-dev
	$(BIN)/python -m tests.compiler.stock_numba

image-test: .venv/.installed-dev
	$(BIN)/pytest tests/deploy/image_check.py

cluster-test: .venv/.installed-dev
	$(BIN)/python -m tests.cluster $(ARGS)
