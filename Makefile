# Every target first makes a virtual environment with whatever python3 the machine has.
PYTHON ?= python3
VENV ?= .venv
PINS ?= requirements.txt
OUT ?= results/seir-caq
BIN := $(VENV)/bin
READY := $(VENV)/.installed
# Each worker takes whole runs of neighbouring tests, which share their fits and compiled models.
PYTEST := $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-notebooks coverage test-quick test-lowest lock-lowest lint docs

demo: $(READY)
	$(BIN)/bayesepi reproduce seir-caq --out $(OUT)

test: $(READY)
	$(PYTEST) -m "not notebook"

# One at a time, as each uses every core.
test-notebooks: $(READY)
	$(BIN)/pytest tests/test_manual.py -m notebook

coverage: $(READY)
	$(PYTEST) -m "not notebook" --cov --cov-report=
	@echo "Lines of Python that the tests ran: $$($(BIN)/coverage report --format=total)%"

test-quick: $(READY)
	$(PYTEST) -m "not slow"

# The lowest versions that pyproject.toml allows. PYTHON must be 3.11.
test-lowest:
	@$(PYTHON) -c 'import sys; sys.version_info[:2] == (3, 11) or sys.exit("The lowest versions need Python 3.11. Try: make PYTHON=python3.11 test-lowest")'
	$(MAKE) VENV=.venv-lowest PINS=requirements-lowest.txt test-quick

# After a change of a lower bound. It needs uv, which would keep the pins of an old file.
lock-lowest:
	rm -f requirements-lowest.txt
	uv pip compile --quiet pyproject.toml --all-extras --group test --python-version 3.11 \
		--resolution lowest-direct --no-annotate --custom-compile-command "make lock-lowest" \
		--output-file requirements-lowest.txt

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning, such as a broken link, fails the build.
docs: $(READY)-docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/docs/doctrees \
		. build/docs/html
	@echo "Open build/docs/html/index.html"

$(READY)-docs: $(READY) requirements-docs.txt
	$(BIN)/python -m pip install --quiet -r requirements-docs.txt -c $(PINS)
	touch $@

$(READY): $(PINS) pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("bayesepi needs Python 3.11 or newer. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -r $(PINS)
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@
