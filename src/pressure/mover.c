/* Carrying moves out. The copies are ordered as transfers, so each handle can switch to its new memory at once. */
#include "pressure/pressure.h"

static berth_status make_room_to_note(berth_manager *gpu, pressure_module *pressure) {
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
        RETURN_IF_FAILED(make_room_to_note(gpu, pressure));
    /* A thread that writes a buffer in place has let go of the transfers' lock. */
    RETURN_IF_FAILED(
        berth__move_reserve(gpu, &pressure->planner, id, to, pressure->entered && pressure->entered->copiers, &move));
    if (step->planned)
        step->planned[step->done.moves] = move;
    else
        ARRAY_PUSH(&pressure->copies) = (resource_copy){.from = id, .to = move.destination.id};
    step->done.moves++;
    step->done.bytes += entry_size(entry_at(&gpu->handles, (uint32_t)move.destination.id).entry);
    return BERTH_OK;
}

static uint64_t size_of_copy(const berth_manager *gpu, const resource_copy *copy) {
    return entry_size(entry_at(&gpu->handles, (uint32_t)copy->to).entry);
}

static bool is_of_slice(const berth_manager *gpu, const resource_copy *copy) {
    return entry_at(&gpu->handles, (uint32_t)copy->to).entry->flags & ENTRY_SLICE;
}

/* With no room for it, the slices stay where they are. */
static berth_status make_scratch(berth_manager *gpu, pressure_module *pressure, move_step *step,
                                 berth_buffer *scratch) {
    berth_buffer_desc desc = {.memory.flags = BERTH_MEMORY_QUIET, .name = "compaction scratch"};
    for (uint32_t index = 0; index < pressure->copies.count; index++)
        desc.size +=
            is_of_slice(gpu, &pressure->copies.items[index]) ? size_of_copy(gpu, &pressure->copies.items[index]) : 0;
    berth_status status = desc.size ? berth_buffer_create(gpu, &desc, scratch) : BERTH_OK;
    if (!is_lack_of_room(status))
        return status;
    uint32_t kept = 0;
    for (uint32_t index = 0; index < pressure->copies.count; index++) {
        if (is_of_slice(gpu, &pressure->copies.items[index])) {
            step->done.moves--;
            step->done.bytes -= size_of_copy(gpu, &pressure->copies.items[index]);
            berth__release_entry(gpu, pressure->copies.items[index].to, false);
        } else {
            pressure->copies.items[kept++] = pressure->copies.items[index];
        }
    }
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
        uint64_t size = size_of_copy(gpu, &pressure->copies.items[index]);
        berth_move move = {{pressure->copies.items[index].from}, {pressure->copies.items[index].to}, NULL};
        bool switches =
            status == BERTH_OK && berth__move_switch(gpu, &pressure->planner, &move,
                                                     ticket_of(TICKET_OF_BATCH, last_batch_of(pressure->entered)));
        if (switches)
            ARRAY_PUSH(&pressure->events) = (berth_move_event){move.allocation, move.user};
        moved += switches ? size : 0;
        step->done.moves -= !switches;
        step->done.bytes -= switches ? 0 : size;
        berth__release_entry(gpu, pressure->copies.items[index].to, true);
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
