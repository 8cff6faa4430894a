# A thin front to CMake, which is the real build. Each target installs what Debian 12 lacks for it, saying so first.
JOBS ?= $(shell nproc 2>/dev/null || echo 2)
MAKEFLAGS += --no-print-directory

configure = cmake -S . -B $(1) --log-level=WARNING --no-warn-unused-cli $(2) >/dev/null
compile = cmake --build $(1) -j $(JOBS) $(if $(2),--target $(2))

.PHONY: all demo test bench windows test-windows test-msvc amalgamation package exports clean
.NOTPARALLEL:

all:
	@scripts/setup build
	@$(call configure,build)
	@$(call compile,build,berth_program berth-world)

demo: all
	@scripts/setup demo
	build/bin/berth-world --png build/demo.png --report build/demo.html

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

windows:
	@scripts/setup windows
	@$(call configure,build/windows,--toolchain cmake/mingw.cmake)
	@$(call compile,build/windows,berth_program berth-d3d12-first-steps)

test-windows:
	@scripts/setup windows wine
	@$(call configure,build/windows,--toolchain cmake/mingw.cmake -DBERTH_TESTS=ON)
	@$(call compile,build/windows)
	@scripts/with-wine ctest --test-dir build/windows -j $(JOBS) --output-on-failure

test-msvc:
	@scripts/setup msvc
	@scripts/check-msvc-dialect

amalgamation:
	@scripts/setup amalgamation
	python3 -B tools/amalgamate build/amalgamation

package:
	@scripts/setup package
	@$(call configure,build/package,-DBUILD_SHARED_LIBS=ON -DCMAKE_INSTALL_PREFIX=/usr $(ARGS))
	@$(call compile,build/package,package)

# Rewrites the list of symbols that CI holds the shared library to.
exports:
	@scripts/setup build
	@$(call configure,build/exports,-DBUILD_SHARED_LIBS=ON -DCMAKE_BUILD_TYPE=None -DBERTH_VULKAN=ON -DBERTH_D3D12=ON)
	@$(call compile,build/exports,berth)
	scripts/list-exports build/exports/src/libberth.so >tests/adoption/exports.txt

# Keeps the packages that were downloaded.
clean:
	[ ! -d build ] || find build -mindepth 1 -maxdepth 1 ! -name deps -exec rm -rf {} +
