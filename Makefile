# Each target sets up what it needs in .venv. All it takes is Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

demo: .venv/installed
	$(BIN)/vbmi impute sample_data/survey.parquet --config configs/nsch.yaml -m 10 --overwrite

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# make bench [DATA=survey.parquet SPEC=spec.yaml] [WIDE=whole_survey.dta CLUSTER=column]
#            [AGAINST=another/checkout] [ONLY="pmm cores"]
bench: .venv/installed
	$(BIN)/python benchmarks/speed.py $(DATA) $(SPEC) $(if $(WIDE),--wide $(WIDE) --cluster $(CLUSTER)) \
		$(if $(AGAINST),--against $(AGAINST)) $(if $(ONLY),--only $(ONLY))

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
