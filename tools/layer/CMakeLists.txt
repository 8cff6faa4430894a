# It is loaded into other people's programs, so it links nothing of the library and exports one function.
add_library(berth_layer MODULE chain.c entry.c hooks.c journal.c shared_file_${system}.c
    "${PROJECT_SOURCE_DIR}/src/base/platform_${system}.c")
set_target_properties(berth_layer PROPERTIES OUTPUT_NAME VkLayer_berth_record C_VISIBILITY_PRESET hidden
    LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib")
target_include_directories(berth_layer PRIVATE .. "${PROJECT_SOURCE_DIR}/src")
target_include_directories(berth_layer SYSTEM PRIVATE "${BERTH_VULKAN_INCLUDE}")
target_link_libraries(berth_layer PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
berth_warnings(berth_layer)

if(WIN32)
    set_target_properties(berth_layer PROPERTIES PREFIX "")
    target_link_options(berth_layer PRIVATE $<$<BOOL:${MINGW}>:-static>)
elseif(NOT APPLE)
    # The loader unloads layers with each last instance, and the journal has to outlast that.
    target_link_options(berth_layer PRIVATE LINKER:-z,nodelete LINKER:-z,defs)
endif()

if(BERTH_SANITIZE)
    # Those programs have no sanitizer runtime.
    target_compile_options(berth_layer PRIVATE -fno-sanitize=all)
    target_link_options(berth_layer PRIVATE -fno-sanitize=all)
endif()
