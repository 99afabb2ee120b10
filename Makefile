PYTHON ?= python3
BIN := .venv/bin
LITE := .venv-lite/bin
INSTALL := -m pip install --disable-pip-version-check --constraint constraints.txt
PIP := $(BIN)/python $(INSTALL) --quiet
PACKAGE := $(shell find streamstage models configs lite -type f -not -name '*.pyc')

.PHONY: demo browser test lint install model

demo: .venv-lite/.installed
	$(LITE)/streamstage demo --stay $(FILE)

browser: node_modules
	@echo "Open http://127.0.0.1:8000/browser/"
	$(PYTHON) -m http.server 8000 --bind 127.0.0.1

test: .venv/.dev node_modules
	$(BIN)/pytest -n 3 --dist loadscope -rs $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/.installed

model: .venv/.installed
	$(BIN)/streamstage fetch robustsleepnet $(if $(BASE_URL),--base-url $(BASE_URL))
	$(BIN)/streamstage train $(NIGHTS)/sleep-edf.csv $(NIGHTS)/ucd-fragments.csv \
		--recipe shipped --teacher robustsleepnet --headband $(HEADBAND) -o models/default
	rm -rf models/default/before-*

.venv-lite/.installed: $(PACKAGE)
	@echo "Installing streamstage-lite into .venv-lite; the first time, this takes about a minute."
	@test -x $(LITE)/python || $(PYTHON) -m venv .venv-lite
	@$(LITE)/python $(INSTALL) ./lite
	@$(LITE)/python -c 'import streamstage.settings.liblsl' 2>/dev/null \
		|| $(LITE)/python $(INSTALL) --no-deps mne-lsl
	@touch $@

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) torch
	$(PIP) --editable .
	touch $@

.venv/.dev: .venv/.installed
	$(PIP) --editable '.[dev,gssc]'
	touch $@

node_modules: package.json
	npm install --no-audit --no-fund --loglevel error
	touch $@
