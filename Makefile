PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
LOWEST_TESTS := tests/test_promises.py tests/test_kernel_cache.py tests/cli tests/scenarios tests/transports/files \
	tests/transports/stream tests/dashboard/test_server.py tests/runner/plots

.PHONY: demo dashboard test test-bounds test-lowest lint bench clean

demo: .venv/has-shofa
	$(BIN)/shofa run cell

dashboard: .venv/has-shofa
	$(BIN)/shofa run cell --dashboard --frames 0

test: .venv/has-tools
	$(BIN)/pytest -n 2 --dist worksteal $(TESTS)

test-bounds: .venv/has-tools
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$$(mktemp -d) $(BIN)/pytest -n 2 --dist worksteal $(TESTS)

# Every dependency at its lower bound in pyproject.toml, with a kernel cache of its own.
test-lowest: export NUMBA_CACHE_DIR = $(abspath $(LOWEST))/kernels
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check -r $(LOWEST)/bounds.txt --editable . pytest hypothesis sigmf
	$(LOWEST)/bin/shofa run cell
	$(LOWEST)/bin/pytest $(or $(TESTS),$(LOWEST_TESTS))

# PLW1514 finds a text file that is opened without an encoding. It is still one of ruff's preview rules.
lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff check --preview --select PLW1514 --extend-exclude tests,benchmarks .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python --pythonplatform Linux
	$(BIN)/pyright --pythonpath $(BIN)/python --pythonplatform Windows
	$(BIN)/pyright --pythonpath $(BIN)/python --pythonplatform Darwin

bench: .venv/has-tools
	$(BIN)/python benchmarks $(or $(ONLY),speed)

# Numba's cache lives in these folders.
clean:
	find . -path ./.venv -prune -o -name __pycache__ -type d -prune -exec rm -r {} +

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("shofa needs Python 3.11 or later; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/has-shofa: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/has-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/has-shofa
