# Makes a shared berth export the BERTH_API functions alone. berth_internal is the library with nothing hidden, for the
# tools and tests, and costs no second compilation.
if(NOT BUILD_SHARED_LIBS)
    add_library(berth_internal ALIAS berth)
    return()
endif()

# Until 1.0, a minor version may grow a struct.
set_target_properties(berth PROPERTIES VERSION ${PROJECT_VERSION}
    SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

add_library(berth_internal STATIC EXCLUDE_FROM_ALL $<TARGET_OBJECTS:berth>)
add_dependencies(berth_internal berth)
set_target_properties(berth_internal PROPERTIES LINKER_LANGUAGE C)
target_include_directories(berth_internal PUBLIC "${PROJECT_SOURCE_DIR}/include")
target_link_libraries(berth_internal PUBLIC berth_vulkan_headers Threads::Threads ${CMAKE_DL_LIBS})

if(NOT WIN32)
    set_target_properties(berth PROPERTIES DEFINE_SYMBOL BERTH_EXPORTING)
    return()
endif()

# A list, not dllexport: berth.exe links the same objects, and its import library would replace the DLL's.
file(GLOB headers CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/include/berth/*.h")
foreach(backend ${berth_backends_off})
    list(FILTER headers EXCLUDE REGEX "/${backend}\\.h$")
endforeach()
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${headers})
set(exports "EXPORTS\n")
foreach(header ${headers})
    file(READ "${header}" text)
    string(REGEX MATCHALL "\nBERTH_API[^(;]*" declarations "${text}")
    foreach(declaration ${declarations})
        string(REGEX MATCH "[a-z0-9_]+$" name "${declaration}")
        string(APPEND exports "${name}\n")
    endforeach()
endforeach()
file(CONFIGURE OUTPUT berth.def CONTENT "${exports}")
target_sources(berth PRIVATE "${CMAKE_CURRENT_BINARY_DIR}/berth.def")
if(MINGW)
    # Otherwise it needs MinGW's own DLLs beside it.
    target_link_options(berth PRIVATE -static)
endif()
