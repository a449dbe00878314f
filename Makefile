# Needs only Python 3.11 or later. The first target that you run builds .venv/.
PYTHON ?= python3
# A local copy of the open data; without it they are downloaded.
DATA ?=
# The smoke runs of benchmark, calibrate and validate: make benchmark SMOKE=1
SMOKE ?=
# Other random numbers for the tests: make test STREAMS=1
STREAMS ?= 0

BIN := .venv/bin
READY := .venv/.ready
LOCAL_DATA := $(if $(DATA),--data-dir "$(DATA)")
SIZE := $(if $(SMOKE),--smoke)
FIT = $(BIN)/srbmodel fit configs/$@.toml --out runs/$@ --force $(LOCAL_DATA)
PYTEST := $(BIN)/pytest --quiet --numprocesses 2 --dist loadscope --streams $(STREAMS)
DEMO_RUNS := runs/demo-births runs/demo-mortality
WORLD := world-births world-births-2021 world-births-2016 world-mortality india-states india-states-levels \
	pakistan-provinces korea-birth-order korea-provinces india-districts

.NOTPARALLEL:
.PHONY: help setup demo test lint world $(WORLD) fit compare sensitivity shipped reference docs notebooks cmdstan \
	test-real test-slow test-long test-cmdstan test-browser test-installed benchmark engines calibrate validate

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1\t\2/p' Makefile | expand -t 16

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

setup: $(READY) ## Build .venv/

demo: $(READY) ## Fit both models to simulated worlds
	$(BIN)/srbmodel demo --force

world: $(WORLD) ## Fit every config of configs/ to the open data

$(WORLD): $(READY)
	$(FIT)

fit: $(READY) ## Fit your own: make fit CONFIG=mine.toml OUT=runs/mine
	$(BIN)/srbmodel fit "$(CONFIG)" --out "$(OUT)" $(LOCAL_DATA)

compare: $(READY) ## Compare the runs of `make world` with the published results
	$(BIN)/python -m evidence.compare_births $(LOCAL_DATA)
	$(BIN)/python -m evidence.compare_groups
	$(BIN)/python -m evidence.compare_mortality runs/world-mortality $(LOCAL_DATA)

sensitivity: $(READY) ## Refit those runs under other seeds and other assumptions
	$(BIN)/python -m evidence.sensitivity

shipped: $(READY) ## Rebuild data/world/ and the manual's examples from the runs of `make world`
	$(BIN)/python -m srbmodel.api.shipped runs/world-births runs/world-mortality runs/world-births-2021 \
		runs/india-states runs/pakistan-provinces runs/korea-provinces runs/korea-birth-order
	$(BIN)/python -m docs.make_answers
	$(BIN)/python -m docs.make_pictures

reference: $(READY) ## Rewrite docs/reference.md from the code
	$(BIN)/python docs/make_reference.py

docs: $(READY) ## Build the manual as a site in build/site/, and check its links
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

$(DEMO_RUNS): | $(READY)
	$(MAKE) demo

notebooks: $(READY) ## Run the notebooks, into runs/notebooks/
	mkdir -p runs/notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute notebooks/*.ipynb --output "$(CURDIR)/runs/notebooks/{notebook_name}"

cmdstan: $(READY) ## Install CmdStan, which is then the default engine
	$(BIN)/python -m cmdstanpy.install_cmdstan

lint: $(READY) ## Check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: $(READY) ## Run the quick tests
	$(PYTEST)

test-real: $(READY) world ## Fit the open data, and test the readers and the results
	SRBMODEL_DATA="$(DATA)" $(PYTEST) -m real

test-slow: $(READY) $(DEMO_RUNS) ## Run the slower tests, and every command in the docs
	$(PYTEST) -m slow

test-long: $(READY) ## Check coverage in large simulated worlds
	$(PYTEST) -m long --dist load

test-cmdstan: $(READY) ## Test every Stan program on an installed CmdStan
	$(PYTEST) -m cmdstan --dist load

test-browser: $(READY) ## Test the report in Chromium and Firefox
	$(PYTEST) -m browser

test-installed: $(READY) ## Install the package outside the checkout, and run it there
	.ci/test-installed $(BIN)/python

benchmark: $(READY) ## Measure speed, beside other samplers
	$(BIN)/python -m evidence.benchmark $(LOCAL_DATA) $(SIZE)
	$(BIN)/python -m evidence.districts $(LOCAL_DATA) $(SIZE)
	$(BIN)/python -m evidence.reading_speed
	$(BIN)/python -m evidence.records_speed

engines: $(READY) ## Fit the demo on stanli and on an installed CmdStan, for five seeds each
	$(BIN)/python -m evidence.engines $(SIZE)

calibrate: $(READY) ## Run simulation-based calibration
	$(BIN)/python -m evidence.calibration $(SIZE)

validate: $(READY) ## Score both models on held-out open data
	$(BIN)/python -m evidence.forecasts $(LOCAL_DATA) $(SIZE)
	$(BIN)/python -m evidence.validation_mortality $(LOCAL_DATA) $(SIZE)
	$(BIN)/python -m evidence.validation $(LOCAL_DATA) $(SIZE)
