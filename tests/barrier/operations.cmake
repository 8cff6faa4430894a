# The Vulkan commands of the test of every pair of uses, and a shader for each stage and kind of access.
set(operation_shaders "${CMAKE_CURRENT_BINARY_DIR}/operation_shaders")
foreach(stage vert frag comp rgen)
    foreach(access nothing constant buffer_read buffer_write texture_read texture_write samples_read)
        string(TOUPPER "-D${access};-D${stage}" definitions)
        berth_shader("${operation_shaders}/${access}_${stage}.h" "${CMAKE_CURRENT_LIST_DIR}/operation.glsl"
            OPTIONS -S ${stage} --target-env $<IF:$<STREQUAL:${stage},rgen>,spirv1.4,spirv1.3> ${definitions})
        target_sources(use_pairs_conformance_test PRIVATE "${operation_shaders}/${access}_${stage}.h")
        string(APPEND operation_includes "#include \"${access}_${stage}.h\"\n")
    endforeach()
endforeach()
file(CONFIGURE OUTPUT "${operation_shaders}/operation_shaders.h" CONTENT "${operation_includes}")
target_include_directories(use_pairs_conformance_test SYSTEM PRIVATE "${operation_shaders}")
target_sources(use_pairs_conformance_test PRIVATE "${CMAKE_CURRENT_LIST_DIR}/operations.c"
    "${CMAKE_CURRENT_LIST_DIR}/operations_vulkan.c")
