# The front door to the CMake build. Missing Debian packages are installed; set PETSC_DIR and PETSC_ARCH to use your own PETSc.
BUILD       ?= build
PREFIX      ?= /usr/local
JOBS        ?= $(shell getconf _NPROCESSORS_ONLN)
PYTHON      ?= /usr/bin/python3
CMAKE_FLAGS ?=
ARGS        ?=

export PETSC_DIR PETSC_ARCH
export OPENBLAS_NUM_THREADS ?= 1

version   = $(shell awk '/^project/ { print $$3 }' CMakeLists.txt)
packages  = @scripts/install-packages
generator = $(if $(wildcard $(BUILD)/CMakeCache.txt),,-G Ninja)
configure = @cmake -S . -B $(BUILD) $(generator) --log-level=WARNING -DPETSC_DIR="$(PETSC_DIR)" -DPETSC_ARCH="$(PETSC_ARCH)" $(CMAKE_FLAGS)
compile   = @cmake --build $(BUILD) --parallel $(JOBS) --target

.PHONY: all run test install package sdist wheel conda lint bench paper docs clean configure
.NOTPARALLEL:

all: configure
	$(compile) installables examples_programs

configure:
	$(packages) build
	$(configure)

run: configure
	$(compile) ex2
	$(BUILD)/examples/ex2 -kernel exponential -n 100000 -clusters 50 $(ARGS)

test:
	$(packages) build test
	$(configure)
	$(compile) all
	ctest --test-dir $(BUILD) --parallel $(JOBS) --output-on-failure --no-tests=error $(ARGS)

install: configure
	$(compile) installables
	cmake --install $(BUILD) --prefix "$(PREFIX)"

package: configure
	$(packages) package
	$(compile) installables
	cd $(BUILD) && cpack

sdist:
	$(packages) sdist
	$(PYTHON) -m build --sdist --no-isolation --outdir $(BUILD)

wheel: folder = $(abspath $(BUILD)-wheel)
wheel:
	$(if $(wildcard $(PETSC_SOURCE)/configure),,$(error Set PETSC_SOURCE to the folder of PETSc's source))
	rm -rf $(folder)/tools $(folder)/user
	micromamba create --yes --quiet --prefix $(folder)/tools --file packaging/wheel/environment.yaml
	JOBS=$(JOBS) micromamba run --prefix $(folder)/tools packaging/wheel/build $(PETSC_SOURCE) $(folder)
	micromamba create --yes --quiet --prefix $(folder)/user --channel conda-forge python numpy scipy pip
	$(folder)/user/bin/python -m pip install --no-index $(folder)/petsch2-*.whl
	$(folder)/user/bin/python -I packaging/check.py --wheel

conda:
	PETSCH2_VERSION=$(version) CPU_COUNT=$(JOBS) rattler-build build --recipe packaging/conda --output-dir $(BUILD)-packages --channel conda-forge $(ARGS)

lint: override BUILD := $(BUILD)-lint
lint:
	$(packages) build lint
	$(configure)
	$(PYTHON) scripts/lint.py $(BUILD) --jobs $(JOBS) $(ARGS)

bench paper:
	$(packages) build bench
	$(configure)
	$(compile) examples_programs bench_programs
	CMAKE_BUILD_PARALLEL_LEVEL=$(JOBS) PETSCH2_BUILD_DIR=$(abspath $(BUILD)) $(PYTHON) bench/$(if $(filter paper,$@),paper/)run.py $(ARGS)

docs:
	$(PYTHON) scripts/reference.py

clean:
	$(if $(wildcard $(BUILD)/CMakeCache.txt),rm -rf $(BUILD))
