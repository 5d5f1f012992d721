# Every target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install -q
# scikit-learn-extra needs NumPy 1, so .ci/run tests its plugin in another environment.
PLUGINS := $(filter-out %-sklearn-extra,$(wildcard plugins/metricwb-*))

.PHONY: demo data test lint docs

demo: .venv/has-demo
	$(BIN)/metricwb demo --picture demo.png

data: .venv/has-demo
	$(BIN)/python docs/build_data.py data

# Each worker takes a long run of tests, so that two seldom compile the same kernel or build the same fixture.
test: .venv/has-tools
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal tests $(PLUGINS)

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy metricwb plugins/*/metricwb_*/

docs: .venv/has-tools
	$(BIN)/sphinx-build -W -q docs docs/_build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-demo: pyproject.toml | $(BIN)/python
	$(INSTALL) -e '.[plots]'
	touch $@

.venv/has-tools: pyproject.toml $(PLUGINS:%=%/pyproject.toml) | $(BIN)/python
	$(INSTALL) -e '.[test,lint]' $(PLUGINS:%=-e %)
	touch $@ .venv/has-demo
