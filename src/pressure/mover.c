/* Carrying moves out. The copies are ordered as transfers, so each handle can switch to its new memory at once. */
#include "pressure/pressure.h"

static berth_status make_room_to_note(berth_manager *gpu, pressure *self) {
    RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &self->copies, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(engine_of(gpu), &self->events, self->copies.count + 1ULL));
    transfers *entered = self->entered;
    if (!entered)
        RETURN_IF_FAILED(berth_transfers_enter(gpu, "move a resource", &entered));
    self->entered = entered;
    return BERTH_OK;
}

berth_status berth_move_begin(berth_manager *gpu, pressure *self, uint64_t id, destination to, step *limits) {
    berth_move move;
    if (!limits->planned)
        RETURN_IF_FAILED(make_room_to_note(gpu, self));
    /* A thread that writes a buffer in place has let go of the transfers' lock. */
    RETURN_IF_FAILED(berth_move_reserve(gpu, &self->planner, id, to, self->entered && self->entered->copiers, &move));
    if (limits->planned)
        limits->planned[limits->done.moves] = move;
    else
        ARRAY_PUSH(&self->copies) = (resource_copy){.from = id, .to = move.destination.id};
    limits->done.moves++;
    limits->done.bytes += record_size(records_at(&gpu->records, (uint32_t)move.destination.id).entry);
    return BERTH_OK;
}

static uint64_t size_of_copy(const berth_manager *gpu, const resource_copy *copy) {
    return record_size(records_at(&gpu->records, (uint32_t)copy->to).entry);
}

static bool is_of_slice(const berth_manager *gpu, const resource_copy *copy) {
    return records_at(&gpu->records, (uint32_t)copy->to).entry->flags & RECORD_SLICE;
}

/* With no room for it, the slices stay where they are. */
static berth_status make_scratch(berth_manager *gpu, pressure *self, step *limits, berth_buffer *scratch) {
    berth_buffer_desc desc = {.memory.flags = BERTH_MEMORY_QUIET, .name = "compaction scratch"};
    for (uint32_t index = 0; index < self->copies.count; index++)
        desc.size += is_of_slice(gpu, &self->copies.items[index]) ? size_of_copy(gpu, &self->copies.items[index]) : 0;
    berth_status status = desc.size ? berth_buffer_create(gpu, &desc, scratch) : BERTH_OK;
    if (!is_lack_of_room(status))
        return status;
    uint32_t kept = 0;
    for (uint32_t index = 0; index < self->copies.count; index++) {
        if (is_of_slice(gpu, &self->copies.items[index])) {
            limits->done.moves--;
            limits->done.bytes -= size_of_copy(gpu, &self->copies.items[index]);
            berth_release_record(gpu, self->copies.items[index].to, false);
        } else {
            self->copies.items[kept++] = self->copies.items[index];
        }
    }
    self->copies.count = kept;
    return BERTH_OK;
}

berth_status berth_moves_finish(berth_manager *gpu, pressure *self, step *limits, berth_status status) {
    berth_buffer scratch = {0};
    if (status == BERTH_OK)
        status = make_scratch(gpu, self, limits, &scratch);
    if (status == BERTH_OK && self->copies.count)
        status = berth_transfers_copy(gpu, self->entered, self->copies.items, self->copies.count, scratch);
    uint64_t moved = 0;
    begin_switching(gpu);
    for (uint32_t index = 0; index < self->copies.count; index++) {
        uint64_t size = size_of_copy(gpu, &self->copies.items[index]);
        berth_move move = {{self->copies.items[index].from}, {self->copies.items[index].to}, NULL};
        bool switches =
            status == BERTH_OK &&
            berth_move_switch(gpu, &self->planner, &move, ticket_of(TICKET_OF_BATCH, last_batch_of(self->entered)));
        if (switches)
            ARRAY_PUSH(&self->events) = (berth_move_event){move.allocation, move.user};
        moved += switches ? size : 0;
        limits->done.moves -= !switches;
        limits->done.bytes -= switches ? 0 : size;
        berth_release_record(gpu, self->copies.items[index].to, true);
    }
    end_switching(gpu);
    if (moved)
        berth_ledger_count(&gpu->books, moved, 0);
    if (scratch.id)
        berth_buffer_destroy(gpu, scratch);
    if (self->entered)
        berth_transfers_leave(gpu, self->entered);
    self->entered = NULL;
    self->copies.count = 0;
    return status;
}
