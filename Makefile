PYTHON ?= python3
BIN := .venv/bin
# Two at a time, since many tests wait for real networks and clocks.
PYTEST := $(BIN)/pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder

.PHONY: demo test test-slow test-all test-fabric test-fleet lint benchmark records reference

demo: .venv/.product
	$(BIN)/deltagrid demo

test: .venv/.dev
	$(PYTEST) -m "not slow and not fleet"

test-slow: .venv/.dev
	$(PYTEST) -m "slow and not fleet"

test-all: test test-slow

# Fails where `make test-all` would skip.
test-fabric: .venv/.dev
	DELTAGRID_REQUIRE_FABRIC=1 $(BIN)/pytest -m fabric

test-fleet: .venv/.dev
	DELTAGRID_REQUIRE_FABRIC=1 $(BIN)/pytest -m fleet --exitfirst --numprocesses=3 --dist=loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	cd ansible && PATH="$(CURDIR)/$(BIN):$$PATH" ansible-lint

benchmark: .venv/.dev
	@status=0; for name in market year files node goose fabric audit forecast cars swarm sensor_health; do $(BIN)/python -m benchmarks.$$name || status=1; done; exit $$status

# After editing a .proto file.
records: .venv/.dev
	$(BIN)/python -m grpc_tools.protoc -Ichaincode --python_out=chaincode --pyi_out=chaincode \
		chaincode/deltagrid_chaincode/records.proto

# After editing a command's help or a setting's docstring.
reference: .venv/.dev
	$(BIN)/python -m docs.generate_reference

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "deltagrid needs Python 3.11 or later: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev,fleet,forecast,ocpp,planner,serial,study]'
	@touch $@ .venv/.product
