# Cross-compiles for 64-bit Windows on Debian, after `scripts/setup windows`.
set(CMAKE_SYSTEM_NAME Windows)
set(CMAKE_SYSTEM_PROCESSOR x86_64)
set(CMAKE_C_COMPILER x86_64-w64-mingw32-gcc-posix)
set(CMAKE_CXX_COMPILER x86_64-w64-mingw32-g++-posix)
set(CMAKE_EXE_LINKER_FLAGS_INIT -static)
set(CMAKE_CROSSCOMPILING_EMULATOR wine)

# Debian's portable headers are linked into a folder of their own, since the rest of /usr/include is for Linux.
set(portable "${CMAKE_BINARY_DIR}/portable")
file(MAKE_DIRECTORY "${portable}")
foreach(name vulkan vk_video uthash.h)
    file(CREATE_LINK /usr/include/${name} "${portable}/${name}" SYMBOLIC)
endforeach()
set(BERTH_VULKAN_INCLUDE "${portable}" CACHE PATH "")
set(BERTH_UTHASH_INCLUDE "${portable}" CACHE PATH "")
set(BERTH_DIRECTX_INCLUDE /usr/include/directx CACHE PATH "")

# Debian builds none of these for Windows.
set(BERTH_CJSON_SOURCE "${CMAKE_CURRENT_LIST_DIR}/../build/deps/cjson" CACHE PATH "")
set(BERTH_CMOCKA_SOURCE "${CMAKE_CURRENT_LIST_DIR}/../build/deps/cmocka" CACHE PATH "")
set(BERTH_ZSTD_SOURCE "${CMAKE_CURRENT_LIST_DIR}/../build/deps/zstd" CACHE PATH "")
