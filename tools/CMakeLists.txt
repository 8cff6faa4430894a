find_path(BERTH_UTHASH_INCLUDE uthash.h REQUIRED)
find_path(BERTH_CJSON_INCLUDE cJSON.h PATH_SUFFIXES cjson REQUIRED)
find_library(BERTH_CJSON_LIBRARY cjson REQUIRED)

# What the programs, the benchmark and the tests share. It may use the library's base/ layer.
file(GLOB common_sources CONFIGURE_DEPENDS common/*.c)
add_library(berth_tools STATIC ${common_sources})
target_include_directories(berth_tools PUBLIC . "${PROJECT_SOURCE_DIR}/src")
target_include_directories(berth_tools SYSTEM PUBLIC "${BERTH_UTHASH_INCLUDE}" "${BERTH_CJSON_INCLUDE}")
target_link_libraries(berth_tools PUBLIC berth "${BERTH_CJSON_LIBRARY}")
berth_warnings(berth_tools)

file(GLOB program_sources CONFIGURE_DEPENDS berth/*.c)
add_executable(berth_program ${program_sources})
set_target_properties(berth_program PROPERTIES OUTPUT_NAME berth)
target_link_libraries(berth_program PRIVATE berth_tools)
berth_warnings(berth_program)
