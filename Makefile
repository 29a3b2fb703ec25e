PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint all bench bench-search bench-curves bench-nist bench-learning bench-reduction bench-cluster bench-reading bench-waves bench-equations bench-each bench-grid bench-dispersion bench-planes clean

demo: .venv/.lrx
	$(BIN)/lrx fit configs/wave.yaml

test: .venv/.dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Every figure and table of the paper. After an interruption it goes on from where it stopped.
all: .venv/.lrx
	$(BIN)/lrx reproduce all --resume

bench: .venv/.bench
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.kernels --avx2
	$(BIN)/python -m benchmarks.resources
	$(BIN)/python -m benchmarks.paper

bench-search bench-curves bench-nist bench-learning bench-reduction bench-cluster bench-reading bench-waves bench-equations bench-each bench-grid bench-dispersion bench-planes: bench-%: .venv/.bench
	$(BIN)/python -m benchmarks.$*

clean:
	rm -rf .venv build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.lrx: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.lrx
