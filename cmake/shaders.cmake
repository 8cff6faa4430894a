# berth_shader(HEADER SOURCE [OPTIONS ...] [DEPENDS ...]) compiles to an array of SPIR-V that is named as the header is.
function(berth_shader header source)
    cmake_parse_arguments(PARSE_ARGV 2 given "" "" "OPTIONS;DEPENDS")
    find_program(BERTH_GLSLANG glslangValidator REQUIRED)
    file(GLOB library CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/include/berth/shaders/*")
    get_filename_component(array "${header}" NAME_WE)
    get_filename_component(folder "${header}" DIRECTORY)
    file(MAKE_DIRECTORY "${folder}")
    add_custom_command(OUTPUT "${header}" DEPENDS "${source}" ${library} ${given_DEPENDS} VERBATIM
        COMMAND "${BERTH_GLSLANG}" --quiet --target-env vulkan1.1 "-I${PROJECT_SOURCE_DIR}/include" ${given_OPTIONS}
            --vn ${array} -o "${header}" "${source}")
endfunction()
