PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bounds lint wheel bench studies notebooks

demo: .venv/installed
	$(BIN)/workbench demo --out demo-output

test: .venv/with-test
	$(BIN)/pytest -q -n auto --dist worksteal

# Compiled code does not check its indices, so an overrun can pass unseen in the other tests.
bounds: .venv/with-test
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q tests/simulation/test_*.py -k "not _reaction and not anderson and not direct"

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/with-test
	.ci/check-wheel

bench: .venv/with-bench
	$(BIN)/python -m benchmarks $(ONLY)

studies: .venv/installed
	$(BIN)/python -m studies $(ONLY)

notebooks: .venv/with-test
	$(BIN)/python tests/test_notebooks.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.PRECIOUS: .venv/with-%
.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
