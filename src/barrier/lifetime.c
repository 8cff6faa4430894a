#include "barrier/lifetime.h"

berth_status berth__life_set(berth_manager *gpu, uint64_t id, life terms) {
    entry_ref ref;
    if (!try_lock_handle(gpu, id, &ref))
        return BERTH_OK;
    life *entry = side_entry(callbacks_of(gpu), ref, SIDE_LIVES, sizeof *entry);
    uint16_t *restrictions = &((resource_entry *)ref.entry)->traits.restrictions;
    if (entry)
        *entry = terms;
    if (entry && !(*restrictions & IS_TRANSIENT))
        *restrictions |= IS_TRANSIENT | NO_DESTROY;
    unlock_entry(ref);
    return entry ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY;
}

void berth__life_enter(recorder *self, uint32_t pass) {
    for (uint32_t index = 0; pass + 1 < self->graph_pass && index < self->parts.count; index++)
        self->parts.items[index].marks &= (uint8_t)~PART_IN_LIFE;
    self->graph_pass = pass + 1;
}

static berth_status check_moment(berth_manager *gpu, const recorder *self, const tracked *what, const life *terms,
                                 const declaration *said) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    berth_queue queue = said->how == DECLARE_HAND_OVER ? said->next_queue : self->queue;
    if (!(terms->queues >> queue & 1))
        return REFUSE(callbacks, "cannot use %s on %s: it is transient, and its description does not name that queue",
                      LABEL_OF_HANDLE(gpu, what->id), queue_name(queue));
    if (terms->is_released)
        return REFUSE(callbacks, "cannot use %s: it is transient, and was released", LABEL_OF_HANDLE(gpu, what->id));
    if (terms->acquisition || (self->graph_pass > terms->first_pass && self->graph_pass - 1 <= terms->last_pass))
        return BERTH_OK;
    if (!self->graph_pass)
        return REFUSE(callbacks, "cannot use %s: it is transient, so tell the list's pass with berth_transient_enter",
                      LABEL_OF_HANDLE(gpu, what->id));
    return REFUSE(callbacks, "cannot use %s in pass %u: it is transient, and lives from pass %u to pass %u",
                  LABEL_OF_HANDLE(gpu, what->id), self->graph_pass - 1, terms->first_pass, terms->last_pass);
}

/* Null if the list has not used it. */
static local_part *local_parts(const recorder *self, const tracked *what) {
    const handle_slot *slot = slot_for(self, what->id);
    return slot->generation == load_u32(&self->generation) ? &self->parts.items[self->entries.items[slot->entry].parts]
                                                           : NULL;
}

static bool has_met(const recorder *self, const tracked *what, uint32_t stamp) {
    const local_part *parts = local_parts(self, what);
    for (uint32_t number = 0; parts && number < part_count(what); number++)
        if ((parts[number].marks & PART_IN_LIFE) && parts[number].life == stamp)
            return true;
    return false;
}

static bool is_among(berth_subresources range, uint32_t mip, uint32_t layer) {
    return mip - range.mip < range.mips && layer - range.layer < range.layers;
}

static void stamp_parts(const recorder *self, const tracked *what, berth_subresources used, uint32_t stamp,
                        bool begins) {
    local_part *parts = local_parts(self, what);
    uint32_t mips = all_parts(what).mips;
    for (uint32_t number = 0; parts && number < part_count(what); number++) {
        bool is_used = is_among(used, number % mips, number / mips);
        if (!is_used && !begins)
            continue;
        bool is_begun = begins || (parts[number].life == stamp && (parts[number].marks & PART_BEGINS_LIFE));
        parts[number].marks &= (uint8_t)~PART_BEGINS_LIFE;
        parts[number].marks |= (uint8_t)(PART_IN_LIFE | (is_begun ? PART_BEGINS_LIFE : 0));
        parts[number].life = stamp;
        if (!is_used) /* so this pass may still have it for something else */
            parts[number].pass = 0;
    }
}

berth_status berth__life_declare(berth_manager *gpu, recorder *self, const tracked *what, declaration said) {
    entry_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, what->id, ANY_OBJECT, &ref));
    life terms = ((const life *)ref.page->sides[SIDE_LIVES])[ref.index % PAGE_ENTRIES];
    life_event event = {what->id, entry_block(ref), entry_offset(ref), entry_size(ref.entry), false};
    unlock_entry(ref);
    RETURN_IF_FAILED(check_moment(gpu, self, what, &terms, &said));
    uint32_t stamp = terms.acquisition ? terms.acquisition : (uint32_t)open_frame_number(gpu) % INT32_MAX + 1;
    berth_subresources used = said.range;
    /* Lists are recorded in any order, so only the pass, or the engine's word, tells that nothing came before. */
    bool discards_all = said.flags && used.mips * used.layers == part_count(what);
    bool is_opening =
        terms.acquisition ? terms.opener == recorder_handle(self) : self->graph_pass - 1 == terms.first_pass;
    bool is_first_in_list = !has_met(self, what, stamp);
    bool begins = event.begins = (is_opening || discards_all) && is_first_in_list;
    if (begins && (said.how != DECLARE_USE || !(said.use & WRITE_USES)))
        return REFUSE(callbacks_of(gpu), "cannot use %s for %s: it is transient, so berth_pass has to write it first",
                      LABEL_OF_HANDLE(gpu, what->id), berth__use_name(said.use));
    if (begins) {
        said.flags |= terms.is_aliased ? BERTH_USE_ALIASED : BERTH_USE_DISCARD;
        said.range = all_parts(what);
    }
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->life_events, 1));
    RETURN_IF_FAILED(berth__recorder_declare(gpu, self, what->id, what, &said));
    if (terms.is_aliased && is_first_in_list)
        ARRAY_PUSH(&self->life_events) = event;
    stamp_parts(self, what, used, stamp, begins);
    return BERTH_OK;
}
