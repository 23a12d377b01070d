PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
LAYERS := mimo runtime hw blocks flowgraphs cli

.PHONY: demo test lint bench docs clean

demo: $(VENV)/.installed
	$(BIN)/hybd run downlink --plot out/demo.png --record out/demo --force \
		--set 'record.edges=["combined"]'

test: $(VENV)/.dev
	$(BIN)/pytest -n 2

# mypy and import-linter cannot follow pyproject's package-dir, so they get a tree of links.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/hybd && touch build/typing/hybd/__init__.py
	for layer in $(LAYERS); do ln -sfn ../../../$$layer build/typing/hybd/$$layer; done
	cd build/typing && $(BIN)/mypy --config-file ../../pyproject.toml -p hybd
	cd build/typing && $(BIN)/lint-imports --config ../../pyproject.toml --no-cache

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/link.py

docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

clean:
	rm -rf build dist out *.egg-info $(VENV)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
