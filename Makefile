# The first supported Python that runs. `make PYTHON=python3.13 ...` chooses one.
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
NEWEST_PYTHON ?= python3.14
BIN := .venv/bin
INSTALLED := .venv/.installed
# One process per core, each on one thread, is the quickest.
PYTEST := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: install demo test test-gpu test-avx2 test-newest lint format wheel

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(or $(PYTHON),$(error seesep needs Python 3.11 to 3.14)) -m venv .venv
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(INSTALLED)
	$(BIN)/seesep demo

test: $(INSTALLED)
	$(PYTEST)

test-gpu: $(INSTALLED)
	$(BIN)/pytest -q -m gpu -k real -rs

# The networks with the kernels of a processor that has no AVX-512.
test-avx2: $(INSTALLED)
	ONEDNN_MAX_CPU_ISA=AVX2 $(PYTEST) tests/models tests/stored tests/training/recipes/test_network_training.py

# The wheel with the newest Python and the newest release of every dependency.
test-newest: $(INSTALLED)
	bash .ci/check-wheel $(abspath $(BIN)) $(NEWEST_PYTHON)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(INSTALLED)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

# Builds the wheel, installs it outside the checkout and runs each command from it.
wheel: $(INSTALLED)
	bash .ci/check-wheel $(abspath $(BIN))
