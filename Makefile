# `make demo` and `make test` need only Python 3.11 or later, make and a C++ compiler.
PYTHON ?= python3
BIN := .venv/bin
KERNELS := CMakeLists.txt pyproject.toml $(shell find cuda_kernels -name '*pp')
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --reinstall-package gpusim \
	--config-settings-package gpusim:build-dir=build

# The same for the tests and the wheel, so that ccache serves the second.
STRICT := cmake.define.GPUSIM_WARNINGS_AS_ERRORS=ON
DIST ?= dist
# Each installation configures afresh, and would otherwise compile every kernel again.
export CMAKE_CXX_COMPILER_LAUNCHER ?= $(shell command -v ccache)
# Without cached bytecode, each process that a test starts would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-builds lint format docs wheel bench

demo: .venv/installed
	$(BIN)/gpusim run examples/call_centre.toml

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadgroup

test-slow: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadgroup -m slow --timeout 14400 -o faulthandler_timeout=0

test-builds: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadgroup -m '(builds or thorough) and not slow' -rP

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run -Werror $(filter %pp,$(KERNELS))

format:
	$(BIN)/ruff format -q
	$(BIN)/ruff check -q --fix
	$(BIN)/clang-format -i $(filter %pp,$(KERNELS))

# Any warning fails the build, such as that of a broken link.
docs: .venv/installed-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site

# On Linux. auditwheel refuses the tag if the libraries need more than that platform has.
wheel: .venv/installed-dev
	$(BIN)/uv build --quiet --wheel --clear --python $(BIN)/python --out-dir build/wheel \
		-C build-dir=build -C $(STRICT)
	PATH="$(CURDIR)/$(BIN):$$PATH" auditwheel repair --plat manylinux_2_17_$$(uname -m) --only-plat \
		--wheel-dir "$(DIST)" build/wheel/*.whl

bench: .venv/installed
	$(INSTALL) --editable '.[bench]'
	$(BIN)/python -m benchmarks.time_to_answer

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv

.venv/installed: $(KERNELS) | $(BIN)/uv
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: $(KERNELS) | $(BIN)/uv
	$(INSTALL) --editable '.[dev]' --config-settings-package gpusim:$(STRICT)
	touch $@ .venv/installed
