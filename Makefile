PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# On Linux the usual PyTorch package brings gigabytes of CUDA. Without an NVIDIA GPU, its CPU build
# goes in first. `make CUDA=1` or `make CUDA=0` overrides the detection.
CUDA ?= $(shell nvidia-smi -L >/dev/null 2>&1 && echo 1 || echo 0)
TORCH_CPU ?= torch==2.13.0+cpu
TORCH_CPU_INDEX ?= https://download.pytorch.org/whl/cpu

# Such as `make install EXTRAS=dask`.
EXTRAS ?=

.PHONY: demo install up down faults bench bench-list test test-docs lint format

demo: install
	$(BIN)/headsmith demo --out out

install: $(VENV)/.installed
	$(if $(EXTRAS),$(PIP) --editable '.[$(EXTRAS)]')

# They take SERVICE_ROOT, SERVICE_PORT and SERVICE_STATE: see docs/operations.md.
up: $(VENV)/.installed
	@$(BIN)/python infra/service.py up

down:
	@if [ -x $(BIN)/python ]; then $(BIN)/python infra/service.py down; fi

faults: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.faults

# Such as `make bench ONLY=shape,deca`. All of them take hours: see docs/figures.md.
bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(ONLY)

bench-list: $(VENV)/.installed
	@$(BIN)/python -m benchmarks --list $(ONLY)

test-docs: $(VENV)/.installed-dev
	ALL_EXAMPLES=1 $(BIN)/pytest tests/test_docs.py

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "headsmith needs Python 3.11 or later, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

# pip's own configuration is asked first, so that a mirror or a folder of wheels is used if it has
# the CPU build. Nothing but that one wheel is taken from PyTorch's index.
$(VENV)/.torch: | $(BIN)/pip
	@if [ "$$(uname)" = Linux ] && [ "$(CUDA)" = 0 ] && ! $(BIN)/python -m pip show torch >/dev/null 2>&1; then \
		echo "Installing PyTorch's CPU build"; \
		$(PIP) --no-deps '$(TORCH_CPU)' 2>/dev/null \
		|| $(PIP) --no-deps --index-url '$(TORCH_CPU_INDEX)' '$(TORCH_CPU)' \
		|| { echo "No $(TORCH_CPU) was found. Set TORCH_CPU_INDEX to a mirror, or take the CUDA build with CUDA=1." >&2; exit 1; }; \
	fi
	@touch $@

$(VENV)/.installed: pyproject.toml $(VENV)/.torch
	$(PIP) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml $(VENV)/.torch
	$(PIP) --editable '.[dev]'
	@touch $(VENV)/.installed $@

$(VENV)/.installed-bench: $(VENV)/.installed-dev
	$(PIP) --editable '.[bench]'
	@touch $@
