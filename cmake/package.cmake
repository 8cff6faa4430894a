# The Debian package: all that is installed, in one.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Berth authors")
set(CPACK_PACKAGE_VENDOR "The Berth authors")
set(CPACK_PACKAGE_DESCRIPTION "Berth is a C11 library for a game engine: placement, pools, uploads, barriers,
descriptors, aliasing, defragmentation, residency and streaming. The package
has the library, its headers, and the programs berth and berth-world.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

# dpkg-shlibdeps cannot see what is loaded at run time, or what a header includes.
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "mesa-vulkan-drivers | vulkan-icd, libvulkan-dev")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libvkd3d-utils1, vulkan-validationlayers")
include(CPack)
