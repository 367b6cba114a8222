# Needs only Python 3.11 to 3.13, pip and make. Everything is installed into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
UV := $(BIN)/python -m uv
# Without bytecode, importing jax takes several seconds each time.
INSTALL := $(UV) pip install --quiet --compile-bytecode --python $(BIN)/python
LOCK := $(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
# Compiled kernels are kept, which makes later runs much quicker.
KERNELS := JAX_COMPILATION_CACHE_DIR="$${JAX_COMPILATION_CACHE_DIR:-$(abspath $(VENV))/kernels}"
# The workers fill the cores, so BLAS's idle threads would only spin against them.
PYTEST := $(KERNELS) OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-lowest lint docs notebooks bench lock

demo: $(VENV)/run.stamp
	$(BIN)/eb-jax order --settings examples/monthly.toml -o orders.xlsx

# XLA's threads likewise, whose hand-overs outlast these small kernels. The slow tests keep them.
test: $(VENV)/dev.stamp
	PJRT_NPROC=1 $(PYTEST) -m "not slow"

test-slow: $(VENV)/dev.stamp
	$(PYTEST) -m slow

# A plain install of the lowest versions that pyproject.toml allows. They need Python 3.11.
test-lowest: $(VENV)/uv.stamp
	$(UV) venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(UV) pip install --quiet --python .venv-lowest --resolution lowest-direct -r pyproject.toml .
	$(UV) pip install --quiet --python .venv-lowest -c requirements/dev.txt pytest
	.venv-lowest/bin/pytest -q --noconftest -o pythonpath= tests/tour.py

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/dev.stamp
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

notebooks: $(VENV)/dev.stamp
	$(BIN)/python notebooks/execute.py

# statsforecast holds pandas back, so the benchmarks get an environment of their own.
bench:
	$(MAKE) VENV=.venv-bench .venv-bench/bench.stamp
	.venv-bench/bin/python -m experiments bench

lock: $(VENV)/uv.stamp
	$(LOCK) pyproject.toml -o requirements/run.txt
	$(LOCK) pyproject.toml --group dev -c requirements/run.txt -o requirements/dev.txt
	$(LOCK) pyproject.toml --group bench -o requirements/bench.txt

$(VENV)/uv.stamp:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	touch $@

$(VENV)/%.stamp: requirements/%.txt pyproject.toml $(VENV)/uv.stamp
	$(INSTALL) -r $< -e .
	$(BIN)/python -m compileall -q eb_jax
	touch $@
