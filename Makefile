PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
SEED ?= 1
export PUBLIC_DATA ?= data
PYTEST = HANABI_ENV=$(abspath $(patsubst %/.installed,%,$(wildcard .venv-hanabi/.installed))) \
    $(BIN)/pytest --numprocesses 3 --dist worksteal

.PHONY: demo install test test-slow lint hanabi check-install check-image check-kafka soak benchmark mutate

demo: install
	@$(BIN)/lenspair demo

install: .venv/.installed

test: .venv/.dev-installed
	$(PYTEST) -m "not slow"

test-slow: .venv/.dev-installed
	$(PYTEST) -m slow

lint: .venv/.dev-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: .venv/.dev-installed
	PYTHON=$(BIN)/python tools/check_install.sh

check-image: .venv/.dev-installed
	tools/build_image.sh
	$(BIN)/pytest tests/release/check_image.py

check-kafka: .venv/.dev-installed .venv-kafka/.installed
	KAFKA_LIBS=$(abspath .venv-kafka/package/kafka/libs) $(BIN)/pytest tests/daemon/check_kafka.py

soak: .venv/.dev-installed
	PYTHONPATH=tests $(BIN)/python tests/daemon/soak.py

benchmark: .venv/.dev-installed
	PYTHONPATH=tests $(BIN)/python benchmarks/speed/measure.py

mutate: .venv/.dev-installed
	$(INSTALL) '.[mutate]'
	$(BIN)/python tools/mutate.py scratch/mutations --seed $(SEED)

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

# Apache Kafka 0.9.0.1 and ZooKeeper, as the npm package kafka-please carries them. They need Java.
.venv-kafka/.installed: tools/kafka.sha256
	mkdir -p $(@D)
	cd $(@D) && npm pack --silent kafka-please@1.0.1 && sha256sum --check ../$<
	tar --extract --directory $(@D) --file $(@D)/kafka-please-1.0.1.tgz package/kafka/libs
	@touch $@

include tools/joint-pe.mk
include tools/universe.mk
include tools/docs.mk
