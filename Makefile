PYTHON ?= python3
BIN := .venv/bin
NODE := tests/devices/node-opcua
NPM := $(shell command -v npm)
STATIC := api/console/static
# These files of the console are not linted. Every other one is, so add none to this list.
UNLINTED := $(addprefix $(STATIC)/, \
	lib/api.js lib/dom.js lib/format.js lib/forms.js lib/poll.js lib/remedies.js main.js \
	pages/campaign.js pages/campaigns.js pages/history.js pages/model.js pages/new-test.js \
	pages/plants.js pages/run.js pages/runs.js pages/upload.js parts/campaign/draft-form.js \
	parts/campaign/draft.js parts/campaign/schedule.js parts/campaign/sweep.js \
	parts/design/adapt-form.js parts/design/experiment-form.js parts/design/input-form.js \
	parts/design/preview.js parts/model/channels.js parts/model/derived.js \
	parts/model/directions.js parts/model/drift.js parts/model/models.js \
	parts/model/report.js parts/model/responses.js parts/model/tuning.js parts/overdue.js \
	parts/run/events.js parts/run/fit-settings.js parts/run/identify.js parts/run/latest.js \
	parts/run/runs-table.js parts/run/trend-figure.js parts/run/trend.js parts/states.js \
	plot/figure.js plot/pointer.js plot/scales.js plot/traces.js report.js shell/active.js \
	shell/alerts.js shell/contact.js shell/session.js)
LINTED := $(filter-out $(UNLINTED),$(shell find $(STATIC) -name '*.js' -o -name '*.mjs'))

.PHONY: demo test manual lint setup

demo: setup
	$(BIN)/bumptest demo

test: setup $(if $(NPM),$(NODE)/node_modules/.package-lock.json)
	$(BIN)/pytest -q -n 3 --dist worksteal -m "not manual"

manual: setup
	$(BIN)/pytest -q tests/manual

lint: setup $(if $(NPM),$(NODE)/node_modules/.package-lock.json)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(if $(NPM),$(NODE)/node_modules/.bin/oxlint --deny-warnings $(NODE)/server.js $(LINTED))

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("bumptest needs Python 3.11 or newer; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	@echo "Installing bumptest and its dependencies in .venv. This happens once, and takes about two minutes."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e ".[dev,postgres,control,opcua,parquet,tdms,fmu]"
	$(BIN)/python -m compileall -q -x '/\.' .
	touch $@

$(NODE)/node_modules/.package-lock.json: $(NODE)/package-lock.json
	cd $(NODE) && npm ci --no-audit --no-fund --loglevel=error
