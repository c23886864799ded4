# `make demo` and `make test` need only Python 3.11 or later, make and a C++ compiler.
PYTHON ?= python3
BIN := .venv/bin
KERNELS := CMakeLists.txt pyproject.toml $(shell find cuda_kernels -name '*pp')
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --reinstall-package gpusim \
	--config-settings-package gpusim:build-dir=build

.PHONY: demo test test-slow test-builds lint format bench

demo: .venv/installed
	$(BIN)/gpusim run examples/call_centre.toml

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadgroup

test-slow: .venv/installed-dev
	$(BIN)/pytest -q -m slow

test-builds: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadgroup -m builds -rP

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
	$(INSTALL) --editable '.[dev]' --config-settings-package gpusim:cmake.define.GPUSIM_WARNINGS_AS_ERRORS=ON
	touch $@ .venv/installed
