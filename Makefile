PYTHON ?= python3
BIN := .venv/bin
STUBS := .venv/micropython-stubs

.PHONY: demo test sweeps lint

.venv: setup.cfg
	@echo "Installing Owl and its development tools into .venv; this takes a few minutes."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch .venv

# Kept out of site-packages, where MicroPython's `time` and `os` would shadow CPython's.
$(STUBS): | .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --target $@ "micropython-stm32-stubs>=1.24"

demo: .venv
	$(BIN)/owl simulate paper-room --out out/demo

test: .venv
	$(BIN)/pytest --numprocesses auto --dist worksteal

sweeps: .venv
	$(BIN)/pytest --numprocesses auto --dist worksteal -m sweep

lint: .venv $(STUBS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy host_tools
	MYPYPATH=$(STUBS) $(BIN)/mypy --cache-dir .mypy_cache/device --no-site-packages \
		--custom-typeshed-dir $(STUBS) device boot.py main.py
