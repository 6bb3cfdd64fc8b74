PYTHON ?= python3
BIN := .venv/bin
# The build backend runs in an environment of its own, which only these variables reach.
INSTALL := PIP_CONSTRAINT=$(CURDIR)/requirements.lock PIP_BUILD_CONSTRAINT=$(CURDIR)/requirements.lock \
	$(BIN)/pip install --quiet --editable

.PHONY: demo test lock

demo: .venv/.run  ## Run the daemon on a simulated sky and watch it
	$(BIN)/skyseg demo

test: .venv/.dev  ## Lint, type-check and test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2

lock: .venv/.dev  ## Move the lock to the newest versions, see that ARM has wheels of them, and test
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --all-extras --no-annotate \
		--no-emit-package skyseg --custom-compile-command "make lock" pyproject.toml -o requirements.lock
	$(BIN)/python tools/check_wheels.py
	$(MAKE) test

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/.dev: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) ".[dev]"
	touch $@ .venv/.run
