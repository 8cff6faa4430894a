/* Carries out moves. The copies are ordered like transfers, so each handle can switch to its new memory at once. */
#include "pressure/pressure.h"

/* Does all that could fail in noting one more move, and takes the transfers' lock if this is the first. */
static berth_status prepare_to_note(berth_manager *gpu, pressure_module *pressure) {
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &pressure->copies, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &pressure->events, pressure->copies.count + 1ULL));
    transfer_module *entered = pressure->entered;
    if (!entered)
        RETURN_IF_FAILED(berth__transfers_enter(gpu, "move a resource", &entered));
    pressure->entered = entered;
    return BERTH_OK;
}

berth_status berth__move_begin(berth_manager *gpu, pressure_module *pressure, uint64_t id, move_target to,
                               move_step *step) {
    berth_move move;
    if (!step->planned)
        RETURN_IF_FAILED(prepare_to_note(gpu, pressure));
    /* A thread that writes a buffer in place does so without the transfers' lock, and is counted in `copying_threads`.
     */
    bool cpu_is_writing = pressure->entered && pressure->entered->copying_threads;
    RETURN_IF_FAILED(berth__move_reserve(gpu, &pressure->planner, id, to, cpu_is_writing, &move));
    if (step->planned)
        step->planned[step->done.moves] = move;
    else
        ARRAY_PUSH(&pressure->copies) = (resource_copy){.from = id, .to = move.destination.id};
    step->done.moves++;
    step->done.bytes += entry_size(entry_at(&gpu->handles, (uint32_t)move.destination.id).entry);
    return BERTH_OK;
}

static const handle_entry *destination_of(const berth_manager *gpu, resource_copy copy) {
    return entry_at(&gpu->handles, (uint32_t)copy.to).entry;
}

/* Creates the buffer that slices are copied through. If there is no memory for it, the slices' moves are cancelled. */
static berth_status make_scratch(berth_manager *gpu, pressure_module *pressure, move_step *step,
                                 berth_buffer *scratch) {
    berth_buffer_desc desc = {.memory.flags = BERTH_MEMORY_QUIET, .name = "compaction scratch"};
    resource_copy *copies = pressure->copies.items;
    for (uint32_t index = 0; index < pressure->copies.count; index++)
        if (destination_of(gpu, copies[index])->flags & ENTRY_SLICE)
            desc.size += entry_size(destination_of(gpu, copies[index]));
    berth_status status = desc.size ? berth_buffer_create(gpu, &desc, scratch) : BERTH_OK;
    if (!is_lack_of_room(status))
        return status;
    uint32_t kept = 0;
    for (uint32_t index = 0; index < pressure->copies.count; index++) {
        if (destination_of(gpu, copies[index])->flags & ENTRY_SLICE)
            berth__release_entry(gpu, copies[index].to, false);
        else
            copies[kept++] = copies[index];
    }
    step->done.moves -= pressure->copies.count - kept;
    step->done.bytes -= desc.size;
    pressure->copies.count = kept;
    return BERTH_OK;
}

berth_status berth__moves_finish(berth_manager *gpu, pressure_module *pressure, move_step *step, berth_status status) {
    berth_buffer scratch = {0};
    if (status == BERTH_OK)
        status = make_scratch(gpu, pressure, step, &scratch);
    if (status == BERTH_OK && pressure->copies.count)
        status = berth__transfers_copy(gpu, pressure->entered, pressure->copies.items, pressure->copies.count, scratch);
    uint64_t moved = 0;
    begin_switching(gpu);
    for (uint32_t index = 0; index < pressure->copies.count; index++) {
        resource_copy copy = pressure->copies.items[index];
        uint64_t size = entry_size(destination_of(gpu, copy));
        berth_move move = {{copy.from}, {copy.to}, NULL};
        bool switches =
            status == BERTH_OK && berth__move_switch(gpu, &pressure->planner, &move,
                                                     ticket_of(TICKET_OF_BATCH, last_batch_of(pressure->entered)));
        if (switches)
            ARRAY_PUSH(&pressure->events) = (berth_move_event){move.allocation, move.user};
        moved += switches ? size : 0;
        step->done.moves -= !switches;
        step->done.bytes -= switches ? 0 : size;
        /* After a switch the destination holds the old memory. */
        berth__release_entry(gpu, copy.to, true);
    }
    end_switching(gpu);
    if (moved)
        berth__blocks_count(&gpu->blocks, moved, 0);
    if (scratch.id)
        berth_buffer_destroy(gpu, scratch);
    if (pressure->entered)
        berth__transfers_leave(gpu, pressure->entered);
    pressure->entered = NULL;
    pressure->copies.count = 0;
    return status;
}
