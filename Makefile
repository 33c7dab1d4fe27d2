# Every target does its own set-up. It needs Python 3.11 or newer; Kafka also needs Java 17 and Maven.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: compiled demo review bench-serve install kafka test test-long test-quick lint generated faults faults-cluster exactness paper trust bench bench-against bench-failover bench-library bench-match bench-options bench-solver bench-scale

demo: .venv/.runtime  ## the daemon on an embedded broker, with a small example
	@$(BIN)/parker-stream demo

review: .venv/.serve  ## the review page on the customers example, with no Kafka
	@$(BIN)/parker-stream serve examples/customers/spec.toml --open --port 0 --overrides .venv/overrides.jsonl \
		--source crm=examples/customers/crm.csv --source billing=examples/customers/billing.csv \
		--source shop=examples/customers/shop.jsonl

install: .venv/.runtime  ## put the command in .venv/bin

kafka: .venv/.runtime  ## one Apache Kafka node on 127.0.0.1:9092, until Ctrl-C
	@$(BIN)/python -m devtools.broker

test: compiled  ## all but the longest tests; those that need Java, Prometheus or the data sets skip without them
	$(BIN)/pytest --numprocesses 4 --dist worksteal --share-broker -m "not long"

test-long: compiled  ## the fault runs that take a minute or more each, and further shards of the random tests
	$(BIN)/pytest --numprocesses 4 --dist worksteal --share-broker -m long

test-quick: compiled  ## the tests that need no server, with a small sample of the slow ones
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not server and not slow and not long"

lint: .venv/.dev  ## ruff, strict mypy, the import rules and the schema of the workflow
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

generated: .venv/.dev  ## rewrite the schemas, dashboards and metrics reference from the code
	$(BIN)/python -m devtools.generated

faults: .venv/.dev  ## 200 faults on real Kafka; SEED picks them
	$(BIN)/python -m tests.stream.fault_run --faults 200 --seed $(or $(SEED),1)

faults-cluster: .venv/.dev  ## 125 faults on three brokers with ACLs; SEED picks them, KAFKA_VERSION the release
	$(BIN)/python -m tests.stream.fault_run --cluster --faults 125 --seed $(or $(SEED),1)

exactness: .venv/.dev  ## 100,000 random classes against the brute force, and 1,000 streams on both paths
	EXACTNESS_CLASSES=100000 $(BIN)/pytest --numprocesses 2 tests/engine -k against_brute_force
	PARKER_SEEDS=1000 $(BIN)/pytest --numprocesses 2 tests/typed

paper: .venv/.dev  ## the paper's results beside ours
	@$(BIN)/python -m benchmarks.paper

trust: .venv/.dev  ## scores with learned trust; rewrites the tables in docs/reference/accuracy.md
	@$(BIN)/python -m benchmarks.trust

bench: .venv/.dev  ## throughput against Quix Streams and Kafka Streams, then delay; OTHER adds a checkout's delay
	@$(BIN)/python -m benchmarks.streams
	@$(BIN)/python -m benchmarks.latency $(OTHER)

bench-against: .venv/.dev  ## the same results as the checkout in OTHER, and the two's throughput
	@$(BIN)/python -m benchmarks.against $(OTHER)

bench-options: .venv/.dev  ## what survivorship, Debezium, margin, confidence, reasons and edit distance cost
	@$(BIN)/python -m benchmarks.options

bench-library: .venv/.dev  ## what the library takes to apply one record, against a batch
	@$(BIN)/python -m benchmarks.library

bench-match: .venv/.dev  ## the time and memory of `match` on a million records
	@$(BIN)/python -m benchmarks.matching

bench-failover: .venv/.dev  ## the wait after kill -9, and a standby's takeover
	@$(BIN)/python -m benchmarks.failover

bench-serve: .venv/.dev  ## lookups, searches, pages of the queue and a restart, with a million entities
	@$(BIN)/python -m benchmarks.serving

bench-solver: .venv/.dev  ## the engine on hard specs and against CP-SAT, and `fuse`
	@$(BIN)/python -m benchmarks.solver

bench-scale: .venv/.dev  ## memory, restore, replay, each process's share, and large and slow classes
	@$(BIN)/python -m benchmarks.scale

# Tests start the command hundreds of times, and where Python may not write bytecode it would compile it each time.
compiled: .venv/.dev
	@$(BIN)/python -m compileall -q parker_stream devtools

.venv/.runtime: pyproject.toml constraints.txt
	@echo "Installing into .venv ..."
	@$(PYTHON) -m venv .venv
	@$(INSTALL) --editable .
	@touch $@

.venv/.serve: .venv/.runtime
	@$(INSTALL) --editable '.[serve]'
	@touch $@

.venv/.dev: .venv/.runtime
	@$(INSTALL) --editable '.[dev]'
	@touch $@
