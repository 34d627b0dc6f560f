PYTHON ?= python3
VENV ?= .venv
LOWEST := build/lowest

.PHONY: demo test test-lowest test-arm lint benchmark

demo: $(VENV)/.has-product
	$(VENV)/bin/threepcf demo

test: $(VENV)/.has-test
	$(VENV)/bin/pytest -n 2 --dist worksteal

test-lowest: $(LOWEST)/.has-lowest
	$(LOWEST)/bin/pytest -n 2 --dist worksteal $(ARGS)

test-arm: $(VENV)/bin/pip
	tests/on-arm.sh $(VENV)/bin/pip $(ARGS)

lint: $(VENV)/.has-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

benchmark: $(VENV)/.has-test
	$(VENV)/bin/python -m workflows.benchmark $(ARGS)

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-product: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable '.[$*]'
	@touch $@

# Each of the product's dependencies is held at its lower bound. The tests' tools are the newest that fit beside them.
$(LOWEST)/.has-lowest: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --no-deps --extra hdf5 \
		--no-header --no-annotate pyproject.toml > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraints $(LOWEST)/lowest.txt \
		--only-binary :all: --no-binary threepcf-dask --editable '.[test]'
	@cat $(LOWEST)/lowest.txt
	@touch $@
