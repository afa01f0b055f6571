PYTHON ?= python3
SLOW ?= slow
BIN := .venv/bin
ENGINE := $(addprefix tests/,core special field solve audio model learn)

.PHONY: demo test test-all lint docs wheel paper benchmarks scoreboard

demo: .venv/installed
	$(BIN)/jaxbeam demo

test: .venv/installed-test
	$(BIN)/python -m pytest -n 2 -m "not slow"

# The long tests compute more than they compile, so they get the compiler that users have.
test-all: test
	XLA_FLAGS=--xla_cpu_parallel_codegen_split_count=1 $(BIN)/python -m pytest -n 2 -m "$(SLOW)"
	$(BIN)/python -m pytest -n 2 -m "not slow" --float32 $(ENGINE)

docs: .venv/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: .venv/installed
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

paper: .venv/installed-paper
	$(BIN)/python -m experiments configs/paper

benchmarks: .venv/installed-bench
	$(BIN)/python -m experiments configs/benchmarks.toml

scoreboard: .venv/installed-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m experiments.scoreboard

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "jaxbeam needs Python 3.11 or later: make PYTHON=python3.12 ..." >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
