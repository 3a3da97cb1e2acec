PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint validate benchmark docs

demo: .venv/.installed
	$(BIN)/kdiffuse compare mossy-afterdischarge

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/.installed
	$(BIN)/kdiffuse validate

benchmark: .venv/.installed
	$(BIN)/python benchmarks/run.py

docs: .venv/.installed
	$(BIN)/python scripts/update_docs.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed
