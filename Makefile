# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: install airfoil test test-manual test-lowest lint reproduce-all manual docs benchmarks

install: .venv/has-all

airfoil: .venv/has-all
	$(BIN)/kau run configs/airfoil.yaml

test: .venv/has-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not manual"

# The manual's commands and the examples, at their full size.
test-manual: .venv/has-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m manual

# The tests again, with each direct dependency at the oldest release that pyproject.toml allows.
test-lowest: .venv/has-dev
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable ".[dev]"
	.venv/lowest/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal -W default

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# FLAGS=--no-allow-skips makes a dataset that cannot be had a failure.
reproduce-all: .venv/has-all
	$(BIN)/python -m kaurysohn.cli.reproduce $(FLAGS)

# Rewrites the outputs, the pictures and the generated reference of the manual.
manual: .venv/has-dev
	$(BIN)/python docs/tools/update.py

# The manual as a site, in build/site. A warning or a broken link fails it.
docs: .venv/has-dev
	rm -rf build/pages && mkdir -p build/pages
	tar -c --exclude tools --exclude __pycache__ README.md LICENSE docs examples results/paper datasets/README.md tests/samples/*.json | tar -x -C build/pages
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# Rewrites the tables in docs/benchmarks/, whose page data.md describes the three folders.
benchmarks: .venv/has-benchmarks
	$(if $(TABLES),,$(error Give the folder of tables: make benchmarks TABLES=path))
	$(if $(RECORDINGS),,$(error Give the folder of recordings: make benchmarks RECORDINGS=path))
	$(if $(UNTUNED),,$(error Give the folder of untuned tables: make benchmarks UNTUNED=path))
	$(BIN)/python benchmarks/untuned.py "$(UNTUNED)" --write
	$(BIN)/python benchmarks/held_out.py "$(TABLES)" "$(RECORDINGS)/dynamic" --write
	$(BIN)/python benchmarks/dynamic.py "$(RECORDINGS)" --write
	$(BIN)/python benchmarks/plants.py "$(RECORDINGS)/plants" --write
	$(BIN)/python benchmarks/loops.py "$(RECORDINGS)" --write
	$(BIN)/python benchmarks/tabular.py "$(TABLES)" --write
	$(BIN)/python benchmarks/few_rows.py "$(RECORDINGS)/small" --write
	$(BIN)/python benchmarks/campaigns.py "$(RECORDINGS)/pools" --write
	$(BIN)/python benchmarks/optimum.py --write
	$(BIN)/python benchmarks/compact.py "$(TABLES)" --write
	$(BIN)/python benchmarks/firmware.py --write
	$(BIN)/python benchmarks/losses.py "$(TABLES)" --write
	$(BIN)/python benchmarks/distributions.py "$(TABLES)" --write
	$(BIN)/python benchmarks/gather.py build/tables
	$(BIN)/python benchmarks/ablation.py "$(TABLES)" "$(RECORDINGS)/small" build/tables "$(RECORDINGS)/laws" --write
	$(BIN)/python benchmarks/laws.py "$(RECORDINGS)/laws" --write
	$(BIN)/python benchmarks/measured.py "$(RECORDINGS)/laws/measured" --write
	$(BIN)/python benchmarks/intervals.py --write
	$(BIN)/python benchmarks/races.py --write
	$(BIN)/python benchmarks/reading.py --write
	$(BIN)/python benchmarks/engines.py --write
	$(BIN)/python benchmarks/scaling.py --write
	$(BIN)/python benchmarks/long_fits.py --write

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.PRECIOUS: .venv/has-%
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
