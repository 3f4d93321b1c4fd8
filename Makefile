PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
IMAGE ?= fgaops

.PHONY: help demo test test-ship test-trino dist lint bench simulate mutate chaos generate lock

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile

demo: $(INSTALLED) ## Run the quickstart on real servers; KEEP=1 leaves them running
	@$(BIN)/python -m testbed.demo $(if $(KEEP),--keep)

test: $(INSTALLED) ## Run the tests; ARGS go to pytest
	$(BIN)/python -m testbed.programs
	$(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder $(ARGS)

test-ship: $(INSTALLED) ## Run the image and the chart under a real Argo CD and Flux (needs root)
	$(BIN)/python -m testbed.ship $(ARGS)

test-trino: $(INSTALLED) ## Run the gateway under a real Trino (needs Java 24+ and MAVEN_REPOSITORY)
	$(BIN)/pytest tests/trino --timeout=900 $(ARGS)

dist: $(INSTALLED) ## Build the wheel, the chart's package and install.yaml; IMAGE names the image
	$(BIN)/python -m tools.dist --image '$(IMAGE)' $(ARGS)

lint: $(INSTALLED) ## Check style, types, the import contract, the public API and links
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tools.public_api
	$(BIN)/python -m tools.check_links

bench: $(INSTALLED) ## Run the benchmarks; ARGS=--help lists the options
	$(BIN)/python -m benchmarks $(ARGS)

simulate: $(INSTALLED) ## Play 10,000 random histories in the simulator; ARGS=--help lists the options
	$(BIN)/python -m tests.simulation $(ARGS)

mutate: $(INSTALLED) ## Count the mutants of planning/ that the quick tests catch; ARGS name some
	$(BIN)/python -m tools.mutate $(ARGS)

chaos: $(INSTALLED) ## Run the chaos and planning tests at length
	$(BIN)/pytest -n 2 tests/planning --seeds $(or $(SEEDS),500)
	$(BIN)/pytest tests/e2e/test_chaos.py --chaos-steps $(or $(STEPS),600) --chaos-seed $(or $(SEED),1) --timeout 0

generate: $(INSTALLED) ## Rewrite the CRDs, their chart templates, the JSON Schemas and the Argo CD patch
	$(BIN)/python -m tools.generate

LOCK := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate
lock: ## Pin the dependencies anew (needs uv)
	$(LOCK) --generate-hashes -o requirements/runtime.txt
	$(LOCK) --group dev -c requirements/runtime.txt -o requirements/dev.txt

$(INSTALLED): pyproject.toml requirements/dev.txt
	@echo "==> Installing Python packages into .venv (about a minute)"
	@$(PYTHON) tools/create_venv.py .venv
	@$(BIN)/pip install --quiet --disable-pip-version-check -r requirements/dev.txt
	@$(BIN)/pip install --quiet --disable-pip-version-check --no-deps -e .
	@touch $@
