# Somebody else's project, which takes Berth in one of three ways.
cmake_minimum_required(VERSION 3.21)
project(user LANGUAGES C CXX)

if(FROM_FOLDER)
    add_subdirectory("${FROM_FOLDER}" berth)
elseif(FROM_URL)
    include(FetchContent)
    FetchContent_Declare(berth GIT_REPOSITORY "${FROM_URL}" GIT_TAG main)
    FetchContent_MakeAvailable(berth)
else()
    find_package(berth 0.1 REQUIRED COMPONENTS sim ${BACKENDS})
endif()

add_executable(user_c main.c)
add_executable(user_cpp main.cpp)
target_link_libraries(user_c PRIVATE berth::berth)
target_link_libraries(user_cpp PRIVATE berth::berth)
