# The readers are compiled again, with the coverage that guides libFuzzer.
set(readers cli/options cli/keyword formats/text formats/dump formats/json formats/layout formats/lifetimes formats/table formats/trace)
list(TRANSFORM readers REPLACE ".+" "${PROJECT_SOURCE_DIR}/tools/\\0.c")
add_library(berth_fuzzed OBJECT ${readers})
target_compile_options(berth_fuzzed PUBLIC -fsanitize=fuzzer-no-link)
target_link_libraries(berth_fuzzed PUBLIC berth_tools)

foreach(name dump layout lifetimes options trace)
    add_executable(${name}_fuzzer ${name}_fuzzer.c)
    target_link_libraries(${name}_fuzzer PRIVATE berth_fuzzed -fsanitize=fuzzer)
    # libFuzzer adds to its first folder.
    set(found "${CMAKE_CURRENT_BINARY_DIR}/${name}")
    file(MAKE_DIRECTORY "${found}")
    berth_run(fuzz-${name} COMMAND ${name}_fuzzer -seed=1 -runs=5000 "${found}" "${CMAKE_CURRENT_SOURCE_DIR}/seeds/${name}")
endforeach()
