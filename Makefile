# Every target first makes a virtual environment with whatever python3 the machine has.
PYTHON ?= python3
VENV ?= .venv
OUT ?= results/seir-caq
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: demo test test-quick lint

demo: $(READY)
	$(BIN)/bayesepi reproduce seir-caq --out $(OUT)

test: $(READY)
	$(BIN)/pytest -n 2 --cov --cov-report=
	@echo "Lines of Python that the tests ran: $$($(BIN)/coverage report --format=total)%"

test-quick: $(READY)
	$(BIN)/pytest -n 2 -m "not slow"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("bayesepi needs Python 3.11 or newer. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@
