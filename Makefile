PYTHON ?= python3

.PHONY: demo test kernels lint site

# Without bytecode, every process that a test starts spends seconds on compiling SciPy and pandas.
unexport PYTHONDONTWRITEBYTECODE

demo: .venv-demo/installed
	.venv-demo/bin/python examples/demo.py

# The two workers fill two cores, so more BLAS threads would only wait on each other.
test: kernels
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest -q -n 2 --dist worksteal

kernels: .venv/installed
	.venv/bin/python -m tests.warm_up

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

site: .venv/installed
	.venv/bin/mkdocs build

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install -q -e .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q --no-compile -e ".[dev]"
	touch $@
