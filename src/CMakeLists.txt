file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
if(WIN32)
    list(FILTER sources EXCLUDE REGEX "_posix\\.c$")
else()
    list(FILTER sources EXCLUDE REGEX "_windows\\.c$")
endif()

find_path(BERTH_VULKAN_INCLUDE vulkan/vulkan.h HINTS "$ENV{VULKAN_SDK}/include" REQUIRED)

# Microsoft's headers. On Windows the SDK's will do; elsewhere they need their stubs, and the runtime is vkd3d.
if(NOT WIN32)
    find_path(BERTH_DIRECTX_INCLUDE d3d12.h PATH_SUFFIXES directx REQUIRED)
    set(directx_stubs "${BERTH_DIRECTX_INCLUDE}/../wsl/stubs")
endif()
add_library(berth_directx INTERFACE)
target_include_directories(berth_directx SYSTEM INTERFACE ${BERTH_DIRECTX_INCLUDE} ${directx_stubs})

add_library(berth STATIC ${sources})
add_library(berth::berth ALIAS berth)
set_target_properties(berth PROPERTIES POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
target_include_directories(berth PUBLIC "${PROJECT_SOURCE_DIR}/include" PRIVATE .)
target_include_directories(berth SYSTEM PUBLIC "${BERTH_VULKAN_INCLUDE}")
target_link_libraries(berth PUBLIC Threads::Threads ${CMAKE_DL_LIBS} PRIVATE berth_directx)
berth_warnings(berth)
