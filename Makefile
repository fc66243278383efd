PYTHON ?= python3
BIN := .venv/bin

.PHONY: install install-dev demo test lint faults fixtures bench bundles

install: .venv/installed

install-dev: .venv/installed-dev

demo: install
	exec $(BIN)/restwave demo $(ARGS)

# Three workers keep two cores busy, as many tests wait for servers. Pools of threads would only spin.
test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

faults: install-dev
	@$(BIN)/python -m tests.faults $(ARGS)

fixtures: install-dev
	$(BIN)/python -m tests.formats $(ARGS)

bench: install-dev
	@$(BIN)/python -m benchmarks $(ARGS)

bundles: install-dev
	$(BIN)/python -m restwave_models.retrain "$(RESTWAVE_TEST_DATA)" $(ARGS)

lint: install-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Restwave needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
