PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUBS ?= common

.PHONY: demo test test-release test-oldest lint stubs check-stubs compose-test bench

demo: $(VENV)/has-base
	$(BIN)/fusion-center demo

test: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto --dist loadfile

# Installs the released commit into build/release, and runs it against today's code.
test-release: $(VENV)/has-test
	$(BIN)/python -m pytest -q tests/release

test-oldest: $(VENV)-oldest/has-test
	$(MAKE) test VENV=$(VENV)-oldest

bench: $(VENV)/has-base $(VENV)-flower/has-flower
	$(BIN)/python -m benchmarks.peers $(VENV)-flower/bin/python
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.slow_link
	$(BIN)/python -m benchmarks.soak

lint: $(VENV)/has-dev check-stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto

stubs: $(VENV)/has-dev
	$(BIN)/python -m grpc_tools.protoc -Iproto --python_out=$(STUBS) --pyi_out=$(STUBS) \
		--grpc_python_out=$(STUBS) proto/sparsemeans/v1/*.proto

check-stubs: $(VENV)/has-dev
	rm -rf build/stubs && mkdir -p build/stubs
	$(MAKE) stubs STUBS=build/stubs
	diff -r -x '__*' build/stubs/sparsemeans/v1 common/sparsemeans/v1 \
		|| { echo "The generated stubs are stale: run make stubs."; exit 1; }

# Needs a Docker engine, and debootstrap in place of an image registry.
compose-test: $(VENV)/has-test
	$(MAKE) -j2 build/compose/base.tar build/compose/has-wheels
	$(BIN)/python -m pytest -q tests/deploy/compose_check.py

build/compose/base.tar:
	tests/deploy/make-base.sh $@

# For the base image's Python, whichever this one is.
build/compose/has-wheels: pyproject.toml | $(VENV)/has-test
	rm -rf $(@D)/wheels
	$(BIN)/python -m pip download -q --disable-pip-version-check --dest $(@D)/wheels \
		--python-version 3.11 --only-binary :all: . hatchling
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e '.[$*]'
	touch $@

# Each dependency at its floor in pyproject.toml.
$(VENV)-oldest/has-test: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q --disable-pip-version-check -e '.[test]' \
		$$(sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)
	touch $@

# Flower pins an older protobuf, so it has an environment of its own.
$(VENV)-flower/has-flower:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q --disable-pip-version-check flwr==1.42.0
	touch $@
