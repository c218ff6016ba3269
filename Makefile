.PHONY: env demo test lint

BIN := .venv/bin

env:
	@bash scripts/install.sh

demo: env
	@$(BIN)/tomo-hpc demo --ranks 2 --output runs/demo

test: env
	$(BIN)/python -m pytest

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
