.PHONY: env env-conda env-source demo test bench lint docs pictures

BIN := .venv/bin

env:
	@bash scripts/install.sh

env-conda:
	@bash scripts/install.sh conda

env-source:
	@bash scripts/install.sh source

demo: env
	@$(BIN)/tomo-hpc demo --ranks 2 --output runs/demo

test: env
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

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
