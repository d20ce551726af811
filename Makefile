PYTHON ?= python3
BIN := .venv/bin
BENCH := .venv-bench/bin
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate

.PHONY: run test test-install lint bench bench-accuracy pins

run: .venv/.run
	$(BIN)/priorcast serve $(ARGS)

# Three processes keep two cores busy, since many tests wait for a timeout or a lease.
test: .venv/.dev
	$(BIN)/python -m priorcast compile
	$(BIN)/pytest -n 3 --dist loadgroup --no-loadscope-reorder $(ARGS)

test-install: .venv/.dev
	$(BIN)/pytest tests/install.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=src $(BIN)/lint-imports

bench: .venv-bench/.bench
	$(BENCH)/python -m benchmarks $(ARGS)

bench-accuracy: .venv-bench/.bench
	$(BENCH)/python -m benchmarks.accuracy $(ARGS)

# The peers hold pandas back, so the benchmarks have pins and an environment of their own.
pins:
	$(COMPILE) pyproject.toml --extra test --extra lint -o requirements/dev.txt
	$(COMPILE) pyproject.toml -c requirements/dev.txt -o requirements/run.txt
	$(COMPILE) pyproject.toml --extra test --extra bench -o requirements/bench.txt

define install
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-deps -r $<
	$(@D)/bin/pip install --quiet --no-deps -e .
	touch $@
endef

.venv/.run: requirements/run.txt pyproject.toml
	$(install)

.venv/.dev: requirements/dev.txt pyproject.toml
	$(install)

.venv-bench/.bench: requirements/bench.txt pyproject.toml
	$(install)
