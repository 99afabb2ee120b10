PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint install model

demo: .venv/.installed
	$(BIN)/streamstage demo $(FILE)

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadscope $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/.installed

model: .venv/.installed
	$(BIN)/streamstage train $(NIGHTS)/sleep-edf.csv $(NIGHTS)/ucd-fragments.csv -o models/default

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) torch
	$(PIP) --editable .
	touch $@

.venv/.dev: .venv/.installed
	$(PIP) --editable '.[dev,gssc]'
	touch $@
