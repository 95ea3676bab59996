PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: browser demo test lint

demo: $(VENV)/installed
	$(BIN)/lepisme fit lepisme/examples/two_compartments.lep lepisme/examples/two_compartments.csv

test: $(VENV)/installed-test browser
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

# The editor's tests drive the system's Chromium. Without it they are skipped, or fail if CI is set.
browser:
	@command -v chromium >/dev/null || command -v chromium-browser >/dev/null \
	|| command -v google-chrome >/dev/null || { \
	  [ "$$(id -u)" = 0 ] || root="sudo -n"; \
	  $$root apt-get update -qq && $$root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y chromium; \
	} || echo "The browser tests need Chromium on PATH. On Debian: sudo apt-get install chromium"

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-test: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@
