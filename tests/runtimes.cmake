# The drivers and validation layers that tests run on. A runtime is a list of environment variables, runtime_NAME.

# berth_driver(RUNTIME LIBRARY VARIABLE=VALUE...)
function(berth_driver runtime library)
    set(manifest "${CMAKE_CURRENT_BINARY_DIR}/${runtime}.json")
    file(GENERATE OUTPUT "${manifest}" CONTENT
        "{\"file_format_version\": \"1.0.0\", \"ICD\": {\"api_version\": \"1.4.0\", \"library_path\": \"${library}\"}}")
    set(runtime_${runtime} "VK_ICD_FILENAMES=${manifest}" ${ARGN} PARENT_SCOPE)
endfunction()

# The two lavapipes, under Debian 12's validation layer: Mesa 22 tests every fallback, and Mesa 25 every feature.
file(GLOB mesa_22 /usr/share/vulkan/icd.d/lvp_icd*.json)
set(runtime_mesa-22 "VK_ICD_FILENAMES=${mesa_22}")
file(GLOB lavapipe "${BERTH_DEPS}/mesa-25/usr/lib/*/libvulkan_lvp.so")
berth_driver(mesa-25 "${lavapipe}")

if(NOT WIN32)
    # Debian's own layer is too old to check synchronization across submissions. Chromium ships a current one.
    set(BERTH_CURRENT_LAYER /usr/lib/chromium/libVkLayer_khronos_validation.so CACHE FILEPATH
        "A validation layer of version 1.4.350 or later")
    configure_file(driver/layer.json.in layer/validation.json @ONLY)
    set(current_layer "VK_LAYER_PATH=${CMAKE_CURRENT_BINARY_DIR}/layer" VK_LAYER_VALIDATE_SYNC=1
        VK_LAYER_SYNCVAL_FULL_VALIDATION=1 VK_LAYER_SYNCVAL_SHADER_ACCESSES_HEURISTIC=1 VK_LAYER_ENABLE_MESSAGE_LIMIT=0)

    add_library(berth_test_driver MODULE driver/driver.c driver/polls.c driver/settings.c)
    target_include_directories(berth_test_driver PRIVATE "${PROJECT_SOURCE_DIR}/src" "${PROJECT_SOURCE_DIR}/include")
    target_compile_definitions(berth_test_driver PRIVATE VK_ENABLE_BETA_EXTENSIONS)
    target_link_libraries(berth_test_driver PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
    # Programs without a sanitizer load it too.
    target_compile_options(berth_test_driver PRIVATE -fno-sanitize=all)
    target_link_options(berth_test_driver PRIVATE -fno-sanitize=all)
    add_dependencies(berth_test_support berth_test_driver)
    berth_driver(families $<TARGET_FILE:berth_test_driver> ${current_layer} "BERTH_TEST_LAVAPIPE=${lavapipe}")
    # The same over Mesa 22, with a transfer family that copies only whole mips. Vulkan spells that as a
    # granularity of 0, but the layer then takes the layers of an array for its depth, and refuses every copy to it.
    berth_driver(families-22 $<TARGET_FILE:berth_test_driver> ${current_layer} BERTH_TEST_LAVAPIPE=libvulkan_lvp.so
        BERTH_TEST_DRIVER=transfer_granularity=16384)

    # AMD's real driver on a pretend kernel device, which accepts all work and runs none.
    file(GLOB radv "${BERTH_DEPS}/mesa-25/usr/lib/*/libvulkan_radeon.so")
    file(GLOB drm_shim "${BERTH_DEPS}/drm-shim/usr/lib/*/libamdgpu_noop_drm_shim.so")
    set(pretend ${current_layer} "LD_PRELOAD=${drm_shim}" MESA_SHADER_CACHE_DISABLE=true BERTH_TEST_NO_EXECUTION=1)
    # RADV binds on its separate sparse family from a thread. Here every wait returns at once, so that thread would
    # now and then use what the program has rightly destroyed. This option binds on the graphics family instead.
    list(APPEND pretend radv_legacy_sparse_binding=true)
    berth_driver(rx-580 "${radv}" ${pretend} AMDGPU_GPU_ID=polaris10)
    berth_driver(steam-deck "${radv}" ${pretend} AMDGPU_GPU_ID=vangogh)
    berth_driver(rx-6800 "${radv}" ${pretend} AMDGPU_GPU_ID=navi21)
endif()
set(radv_runtimes rx-580 steam-deck rx-6800)
if(BERTH_SANITIZE)
    # The chips differ only in their figures, and a sanitizer makes the layer several times slower.
    set(radv_runtimes rx-580)
endif()

# berth_run(NAME [LABEL label] [ON runtime] COMMAND ...)
function(berth_run name)
    cmake_parse_arguments(PARSE_ARGV 1 given "" "LABEL;ON" COMMAND)
    add_test(NAME ${name} COMMAND ${given_COMMAND})
    set(environment "BERTH_SHARED=${BERTH_SHARED}" NODEVICE_SELECT=1 VKD3D_DEBUG=err PYTHONDONTWRITEBYTECODE=1
        "LSAN_OPTIONS=suppressions=${CMAKE_CURRENT_SOURCE_DIR}/support/target/driver_leaks.txt:print_suppressions=0")
    if(given_ON)
        list(APPEND environment ${runtime_${given_ON}})
        # clang 14 guesses the bounds of a loaded library's thread-local data, and a wrong guess crashes the leak check.
        list(APPEND environment ASAN_OPTIONS=intercept_tls_get_addr=0)
    endif()
    if(name MATCHES "(-vulkan|_world)-families$")
        # Whatever the speed of lavapipe, the layer then sees each missing wait.
        list(APPEND environment BERTH_TEST_DRIVER=late=1)
    elseif(name MATCHES "-no-sync2-families$")
        # This second run of a suite also has the other kinds of transfer family and of sparse binding.
        list(APPEND environment "BERTH_TEST_DRIVER=late=1 transfer_granularity=1 sparse_family=1")
    endif()
    if(BERTH_SANITIZE MATCHES address AND given_ON STREQUAL "mesa-22" AND NOT name STREQUAL "real_layouts")
        # Once the loader has unloaded it, what its globals point to would count as leaked.
        list(APPEND environment LD_PRELOAD=libvulkan_lvp.so)
    endif()
    set_tests_properties(${name} PROPERTIES ENVIRONMENT "${environment}" LABELS "${given_LABEL}" TIMEOUT 600
        SKIP_RETURN_CODE 77)
endfunction()

# Sets `runtimes` to those on which a Vulkan test of this name runs.
function(berth_vulkan_runtimes name)
    if(name MATCHES "vulkan_radv")
        set(runtimes ${radv_runtimes})
    elseif(name MATCHES "vulkan_families|vulkan_shim|vulkan-(no-sync2|discrete)$")
        set(runtimes families)
    elseif(name MATCHES "vulkan-mobile$")
        set(runtimes families-22)
    elseif(name STREQUAL "vulkan_record") # It tests Berth's own layer.
        set(runtimes mesa-22 mesa-25)
    elseif(name STREQUAL "use_pairs_conformance-vulkan") # It is long, and no size matters to it.
        set(runtimes mesa-25 families rx-6800)
    elseif(name MATCHES "conformance-vulkan$")
        set(runtimes mesa-22 mesa-25 families ${radv_runtimes})
    else()
        set(runtimes mesa-22 mesa-25 families)
    endif()
    set(runtimes ${runtimes} PARENT_SCOPE)
endfunction()

# A test's name says where it runs. Wine passes on no validation layer, so Vulkan is tested on Linux.
function(berth_run_by_name name)
    if(name MATCHES "vulkan")
        if(NOT WIN32)
            berth_vulkan_runtimes(${name})
            foreach(runtime ${runtimes})
                berth_run(${name}-${runtime} ON ${runtime} COMMAND ${ARGN})
            endforeach()
        endif()
    elseif(name MATCHES "threads$")
        berth_run(${name} LABEL threads COMMAND ${ARGN})
    elseif(NOT (WIN32 AND name STREQUAL "real_layouts"))
        berth_run(${name} ON mesa-22 COMMAND ${ARGN})
    endif()
endfunction()
