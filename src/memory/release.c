/* The way back from place.c. */
#include "memory/place.h"

/* The lane is locked. */
static NO_INLINE void drop_belongings(berth_manager *gpu, record_ref ref) {
    record_extras *extras = extras_of(ref);
    if (extras) {
        device_destroy(&gpu->device, extras->attached_type, extras->attached);
        berth_names_free(&ref.page->owner->names, engine_of(gpu), extras->name);
        *extras = (record_extras){0};
    }
    if (record_is_mapped(ref.entry))
        berth_ledger_unmap(&gpu->books, record_block(ref));
}

/* The caller owns the record, which is not live. */
FORCE_INLINE void free_record(berth_manager *gpu, record_ref ref, bool discard_block) {
    lane *holder = ref.page->owner;
    record *entry = ref.entry;
    block *emptied = NULL;
    lock_acquire(&holder->mutex);
    if (UNLIKELY((entry->flags & (RECORD_HAS_EXTRAS | RECORD_ALWAYS_MAPPED)) | entry->map_count))
        drop_belongings(gpu, ref);
    if (LIKELY(record_has_memory(ref))) {
        span *where = span_at(holder, entry->place);
        arena *spans = where->owner;
        if (LIKELY(spans)) {
            spans->live_bytes -= record_size(entry);
            if (UNLIKELY(where->live == 1 ||
                         !recents_keep(&spans->kept, entry->size_class, entry->place, entry->token)))
                berth_arena_give(spans, entry->token, where->live == 1);
        }
        if (UNLIKELY(!--where->live))
            emptied = berth_lane_remove_span(holder, entry->place, entry->token);
    }
    holder->allocations--;
    holder->live_bytes -= record_size(entry);
    /* After 2^31 lives, the record's oldest handles would come true again. */
    if (LIKELY(load_u32(&entry->generation) + 2 != gpu->records.first_generation)) {
        entry->token = holder->free_records[ref.page->type];
        holder->free_records[ref.page->type] = ref.index;
    }
    lock_release(&holder->mutex);
    if (UNLIKELY(emptied))
        berth_ledger_return(&gpu->books, emptied, discard_block);
}

void berth_unplace(berth_manager *gpu, const placement *spot) {
    free_record(gpu, spot->ref, spot->new_block);
}

static COLD void fill_freed(berth_manager *gpu, record_ref ref) {
    lock_acquire(&ref.page->owner->mutex);
    byte_range range = {.home = record_has_memory(ref) ? record_block(ref) : NULL,
                        .block_offset = record_offset(ref),
                        .size = record_size(ref.entry)};
    unlock_record(ref);
    /* It is an aid, so its failure must not keep memory from being freed. */
    if (range.home && !range.home->dedicated)
        berth_copier_bytes(gpu, &range, (traffic){.fill = FILL_FREED});
}

FORCE_INLINE berth_status release_handle(berth_manager *gpu, uint64_t id, object_type type) {
    record_ref ref;
    RETURN_IF_FAILED(find_handle(gpu, id, type, &ref));
    if (UNLIKELY(!record_claim(ref.entry, id)))
        return refuse_handle(gpu, id, type);
    if (type != OBJECT_MEMORY && !((const resource_record *)ref.entry)->borrowed)
        device_destroy(&gpu->device, type, load_u64(&((resource_record *)ref.entry)->native));
    if (UNLIKELY(gpu->device.driver->config.fill_memory))
        fill_freed(gpu, ref);
    free_record(gpu, ref, false);
    return BERTH_OK;
}

berth_status berth_release_handle(berth_manager *gpu, uint64_t id, object_type type) {
    return type == OBJECT_MEMORY ? release_handle(gpu, id, OBJECT_MEMORY) : release_handle(gpu, id, type);
}
