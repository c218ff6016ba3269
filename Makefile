.PHONY: env env-conda env-source demo test test-quick test-system test-long bench lint docs pictures

BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal
QUICK := rays faults/test_segy.py faults/test_tables.py formats/test_gathers.py formats/test_grids.py \
	formats/test_statics.py inversion/test_objective.py methods/test_stack.py \
	processing/test_picking_and_dix.py processing/test_small_operations.py workflow/test_flow.py

env:
	@bash scripts/install.sh

env-conda:
	@bash scripts/install.sh conda

env-source:
	@bash scripts/install.sh source

demo: env
	@$(BIN)/tomo-hpc demo --ranks 2 --output runs/demo

test: env
	$(PYTEST) -m "not long and not system"

test-quick: env
	$(PYTEST) $(addprefix tests/,$(QUICK))

test-system: env
	$(PYTEST) -m system

test-long: env
	$(PYTEST) -m long

bench: env
	$(BIN)/python -m benchmarks.speed $(PARTS)

docs: env
	$(BIN)/python scripts/options_reference.py > docs/options.md
	$(BIN)/mkdocs build --strict
	$(BIN)/python scripts/gallery.py runs/gallery

pictures: env
	$(BIN)/python scripts/gallery.py runs/gallery
	$(BIN)/python scripts/pictures.py runs

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
