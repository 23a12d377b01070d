PYTHON ?= python3
VENV ?= .venv
OUT ?= out
BIN := $(abspath $(VENV))/bin
LAYERS := system kernels formats mimo phy runtime hw blocks flowgraphs cli

.PHONY: demo test test-programs test-processors lint install-check bench docs site clean

demo: $(VENV)/.installed
	$(BIN)/hybd run downlink --plot $(OUT)/demo.png --record $(OUT)/demo --force \
		--set 'record.edges=["combined"]'

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 -m 'not programs'

test-programs: $(VENV)/.dev
	$(BIN)/pytest -n 2 -m programs

# A seed's results must not depend on the processor. This takes other kernels of BLAS and of numba,
# and then the 32 lanes that only AVX-512 would choose.
test-processors: $(VENV)/.dev
	OPENBLAS_CORETYPE=Prescott NUMBA_CPU_NAME=generic $(BIN)/pytest -n 2 tests/test_release*.py
	HYBD_LANES=32 $(BIN)/pytest -n 2 tests/test_release*.py tests/kernels tests/mimo tests/phy tests/hw/test_emulated_array.py

# mypy and import-linter cannot follow pyproject's package-dir, so they get a tree of links.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/hybd && touch build/typing/hybd/__init__.py
	for layer in $(LAYERS); do ln -sfn ../../../$$layer build/typing/hybd/$$layer; done
	cd build/typing && $(BIN)/mypy --config-file ../../pyproject.toml -p hybd
	cd build/typing && $(BIN)/lint-imports ../../pyproject.toml --no-cache

# The wheel is built from the source archive, so a file that either leaves out shows here.
install-check: $(VENV)/.dev
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/python -m build --outdir $$scratch . >/dev/null; \
	$(PYTHON) -m venv $$scratch/venv; cd $$scratch; \
	for source in *.whl 'git+file://$(CURDIR)'; do \
		venv/bin/pip install --quiet "$$source"; \
		venv/bin/hybd run downlink --set run.frames=4; \
		venv/bin/pip uninstall --quiet --yes hybd; \
	done

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/link.py
	$(BIN)/python benchmarks/wideband.py
	$(BIN)/python benchmarks/coding.py

docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

site: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[site]'
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site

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
