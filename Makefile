PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
MAPS ?= ../shared/data/skymaps

.PHONY: demo install test lint hanabi check-install benchmark

demo: install
	@$(BIN)/lenspair demo

install: .venv/.installed

test: .venv/.dev-installed
	HANABI_ENV=$(abspath $(patsubst %/.installed,%,$(wildcard .venv-hanabi/.installed))) \
	    $(BIN)/pytest --numprocesses 3 --dist worksteal

lint: .venv/.dev-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Once this exists, `make test` also has hanabi build its DAGs.
hanabi: .venv-hanabi/.installed

check-install: .venv/.dev-installed
	PYTHON=$(BIN)/python tools/check_install.sh

benchmark: .venv/.dev-installed
	$(BIN)/python benchmarks/speed.py $(MAPS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "lenspair needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv; this takes a minute or two."
	$(INSTALL) .
	@touch $@

.venv/.dev-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch .venv/.installed $@

# hanabi's own requirements bring PyTorch, which building DAGs does not need. Later releases of
# configargparse cannot parse bilby_pipe's files.
.venv-hanabi/.installed:
	$(PYTHON) -m venv .venv-hanabi
	.venv-hanabi/bin/pip install --quiet bilby_pipe==1.10.1 configargparse==1.4
	.venv-hanabi/bin/pip install --quiet --no-deps hanabi-gw==0.4.9 parallel-bilby==2.0.2
	@touch $@
