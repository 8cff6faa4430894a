find_program(BERTH_GLSLANG glslangValidator REQUIRED)
find_path(BERTH_CGLM_INCLUDE cglm/struct.h REQUIRED)
find_library(BERTH_ASSIMP_LIBRARY assimp REQUIRED)
find_library(BERTH_STB_LIBRARY stb REQUIRED)
find_library(BERTH_VULKAN_LIBRARY vulkan REQUIRED)

# Each shader is compiled twice: sky.frag becomes the arrays sky_frag_tables and sky_frag_bindless of spirv.h.
set(spirv "${CMAKE_CURRENT_BINARY_DIR}/spirv")
file(GLOB shaders CONFIGURE_DEPENDS shaders/*.vert shaders/*.frag)
file(GLOB shader_includes CONFIGURE_DEPENDS shaders/*.glsl)
foreach(shader ${shaders})
    get_filename_component(name ${shader} NAME)
    foreach(form tables bindless)
        string(MAKE_C_IDENTIFIER ${name}_${form} array)
        string(TOUPPER ${form} definition)
        add_custom_command(OUTPUT "${spirv}/${array}.h" DEPENDS ${shader} ${shader_includes} VERBATIM
            COMMAND "${BERTH_GLSLANG}" --quiet --target-env vulkan1.1 -D${definition} --vn ${array}
                -o "${spirv}/${array}.h" ${shader})
        list(APPEND arrays "${spirv}/${array}.h")
        string(APPEND includes "#include \"${array}.h\"\n")
    endforeach()
endforeach()
file(CONFIGURE OUTPUT "${spirv}/spirv.h" CONTENT "${includes}")

file(GLOB sources CONFIGURE_DEPENDS *.c)
add_executable(berth-world ${sources} ${arrays})
target_compile_definitions(berth-world PRIVATE CGLM_FORCE_DEPTH_ZERO_TO_ONE)
target_include_directories(berth-world SYSTEM PRIVATE "${spirv}" "${BERTH_CGLM_INCLUDE}")
target_link_libraries(berth-world PRIVATE berth_tools "${BERTH_ASSIMP_LIBRARY}" "${BERTH_STB_LIBRARY}"
    "${BERTH_VULKAN_LIBRARY}" m)
berth_warnings(berth-world)
