# A thin front to CMake, which is the real build. Each target installs what Debian 12 lacks for it, saying so first.
JOBS ?= $(shell nproc 2>/dev/null || echo 2)
MAKEFLAGS += --no-print-directory

configure = cmake -S . -B $(1) --log-level=WARNING $(2) >/dev/null
compile = cmake --build $(1) -j $(JOBS) $(if $(2),--target $(2))

.PHONY: all demo test bench clean
.NOTPARALLEL:

all:
	@scripts/setup build
	@$(call configure,build)
	@$(call compile,build,berth_program)

demo: all
	@scripts/setup demo
	build/bin/berth replay traces/warzone2100.csv --verify --validate

test:
	@scripts/setup test
	@$(call configure,build,-DBERTH_TESTS=ON)
	@$(call compile,build)
	@ctest --test-dir build -j $(JOBS) --output-on-failure

bench:
	@scripts/setup bench
	@$(call configure,build,-DBERTH_BENCH=ON)
	@$(call compile,build,berth_program berth-bench)
	build/bin/berth-bench $(ARGS)

# Keeps the packages that were downloaded.
clean:
	[ ! -d build ] || find build -mindepth 1 -maxdepth 1 ! -name deps -exec rm -rf {} +
