PYTHON ?= python3
VENV ?= .venv
# Public problem sets. Tests and experiments that need them skip when they are absent.
DATA ?= ../shared/data

LARGEST := genx_multistage genx_three_zones pypsa_expansion tulipa_investment_672

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
CORE := $(shell find solver/core -name '*.cpp' -o -name '*.hpp')
BUILD_INPUTS := $(CORE) CMakeLists.txt pyproject.toml constraints.txt
PROJECT := --no-build-isolation --config-settings=build-dir=build/release \
	--config-settings=cmake.define.QPROXIP_STRICT=$(if $(CI),ON,OFF)

export PATH := $(abspath $(BIN)):$(PATH)
export QPROXIP_DATA := $(abspath $(DATA))

.PHONY: demo test test-serving test-training test-solver install wheel lint
.PHONY: sanitized-core test-sanitizers container-inputs test-containers
.PHONY: benchmarks transfer scaling cores largest reducing overheads sweeps load-test study paper

demo: $(VENV)/.demo
	$(BIN)/python examples/demo.py

# `make --jobs 2 test` runs two parts at once.
test: test-serving test-training test-solver

test-serving: install
	$(BIN)/python -m pytest tests/serving

test-training: install
	$(BIN)/python -m pytest -m 'not containers' --ignore=tests/serving --ignore=tests/solver

test-solver: install
	$(BIN)/python -m pytest tests/solver

install: $(VENV)/.dev

# The wheel runs wherever glibc is as new as this machine's.
wheel: install
	rm -rf build/wheel
	$(BIN)/python -m build --no-isolation --wheel --outdir build/wheel --config-setting=build-dir=build/release
	$(BIN)/auditwheel repair --strip --wheel-dir dist build/wheel/*.whl
	infra/deploy/test_wheel.sh $(PYTHON) "$$(ls -t dist/*.whl | head -n 1)"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CORE)

sanitized-core: $(VENV)/.tools
	cmake -S . -B build/sanitized -G Ninja -DQPROXIP_SANITIZE=ON -DCMAKE_BUILD_TYPE=None \
		-DPython_EXECUTABLE=$(abspath $(BIN))/python -Dnanobind_DIR="$$($(BIN)/python -m nanobind --cmake_dir)"
	cmake --build build/sanitized --parallel $$(nproc)

# Python itself is not instrumented, so the runtimes are preloaded and its leaks are ignored.
test-sanitizers: install sanitized-core
	LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 QPROXIP_TEST_CORE=build/sanitized \
		$(BIN)/python -m pytest --capture=sys tests/solver -m 'not unsanitized'

# The base images and the wheels, where the tests must start an engine of their own.
# The script finds the environment's Python first, so that must have its pip by then.
container-inputs: $(VENV)/.tools
	infra/deploy/with_engine.sh --fetch

test-containers: install
	infra/deploy/with_engine.sh $(BIN)/python -m pytest -m containers tests/containers

benchmarks: install
	infra/benchmarks/run.sh $(DATA)

transfer: install
	infra/benchmarks/transfer.sh $(DATA)

scaling: install
	$(BIN)/python -m infra.benchmarks scaling \
		--pair $(DATA)/energy/tulipa_investment_168.mat $(DATA)/energy/tulipa_investment_672.mat \
		$(foreach model,$(LARGEST),--large $(DATA)/energy/$(model).mat)

cores: install
	$(BIN)/python -m infra.benchmarks cores models $(wildcard $(DATA)/planning/*.mat)

largest: install
	$(BIN)/python -m infra.benchmarks cores most-entries
	$(BIN)/python -m infra.benchmarks cores most-numbers

reducing: install
	$(BIN)/python -m infra.benchmarks reducing $(wildcard $(DATA)/planning/*.mat)

overheads: install
	$(BIN)/python -m infra.benchmarks overheads

sweeps: install
	$(BIN)/python -m infra.benchmarks sweeps

load-test: install
	$(BIN)/python infra/benchmarks/load_test.py

study: install
	$(BIN)/python infra/benchmarks/study.py $(wildcard $(DATA)/planning/osemosys_kenya.mat)

paper: install
	$(BIN)/python -m infra.benchmarks paper --maros-meszaros $(DATA)/maros_meszaros

$(VENV)/.tools: constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) scikit-build-core nanobind cmeel-eigen numpy cmake ninja
	touch $@

$(VENV)/.demo: $(VENV)/.tools $(BUILD_INPUTS)
	$(INSTALL) $(PROJECT) --editable '.[train,serve]'
	touch $@

$(VENV)/.dev: $(VENV)/.tools $(BUILD_INPUTS)
	$(INSTALL) $(PROJECT) --editable '.[train,serve,cvxpy,linopy,pulp,pyomo,vertex,matlab,s3,dev]'
	touch $@ $(VENV)/.demo
