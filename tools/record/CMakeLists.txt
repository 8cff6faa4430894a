# The side of `berth record` that stays outside the recorded program.
add_library(berth_record STATIC classify.c rows.c stage.c transcript.c system_${system}.c
    ../layer/journal.c ../layer/shared_file_${system}.c)
target_compile_definitions(berth_record PRIVATE BERTH_LAYER_FILE="$<TARGET_FILE_NAME:berth_layer>"
    BERTH_TRIPLET="${CMAKE_LIBRARY_ARCHITECTURE}")
target_link_libraries(berth_record PUBLIC berth_tools)
add_dependencies(berth_record berth_layer)
berth_warnings(berth_record)
