PYTHON ?= python3
TEST_PROCESSES ?= 2
BIN := .venv/bin
LOCK := $(BIN)/uv pip compile --quiet --universal --generate-hashes --python-version 3.11 \
	--custom-compile-command "make lock" --no-annotate pyproject.toml

.PHONY: demo test lint lock

demo: .venv/runtime.installed
	$(BIN)/gfmartini demo

# A file's tests share fixtures, so they stay in one process. They start Python many times, which
# is slow where the environment forbids bytecode.
test: .venv/dev.installed
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n $(TEST_PROCESSES) --dist loadfile --no-loadscope-reorder

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: .venv/dev.installed
	$(LOCK) --output-file requirements/runtime.txt
	$(LOCK) --output-file requirements/dev.txt --group dev --constraints requirements/runtime.txt

.venv/%.installed: requirements/%.txt pyproject.toml | .venv
	$(BIN)/pip install --quiet --require-hashes --requirement $<
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

.PRECIOUS: .venv/%.installed

.venv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gfmartini needs Python 3.11 or later: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv .venv
