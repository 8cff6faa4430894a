/* The way back from place.c. */
#include "memory/alloc/place.h"
#include "memory/context/buffer_mapping.h"

static void forget_views(berth_manager *gpu, record_ref ref) {
    if (ref.entry->flags & RECORD_HAS_VIEWS)
        FOR_EACH_HOOK(gpu, forget_views)
            hooks->forget_views(gpu, ref);
    ref.entry->flags &= (uint8_t)~RECORD_HAS_VIEWS;
}

static void drop_belongings(berth_manager *gpu, record_ref ref) {
    record_extras *extras = extras_of(ref);
    forget_views(gpu, ref);
    if (extras) {
        if (extras->is_reported)
            FOR_EACH_HOOK(gpu, freed)
                hooks->freed(gpu, ref);
        device_destroy(&gpu->device, extras->attached_type, extras->attached);
        berth_names_free(&ref.page->owner->names, engine_of(gpu), extras->name);
        *extras = (record_extras){0};
    }
    if (record_is_mapped(ref.entry) && !(ref.entry->flags & RECORD_POOL_MAPPED))
        berth_ledger_unmap(&gpu->books, record_block(ref));
    ref.entry->map_count = 0;
}

/* After 2^31 lives, the record's oldest handles would come true again. */
FORCE_INLINE bool has_another_life(const berth_manager *gpu, record_ref ref) {
    return load_u32(&ref.entry->generation) + 2 != gpu->records.first_generation;
}

FORCE_INLINE void recycle_record(berth_manager *gpu, record_ref ref) {
    lane *holder = ref.page->owner;
    if (LIKELY(has_another_life(gpu, ref))) {
        ref.entry->token = holder->free_records[ref.page->type];
        holder->free_records[ref.page->type] = ref.index;
    }
}

/* Returns the block if that empties it. */
FORCE_INLINE block *free_memory(berth_manager *gpu, record_ref ref) {
    lane *holder = ref.page->owner;
    record *entry = ref.entry;
    uint64_t size = record_size(entry);
    holder->allocations--;
    holder->live_bytes -= size;
    if (UNLIKELY(!record_has_memory(ref)))
        return NULL;
    span *where = span_at(holder, entry->place);
    arena *spans = where->owner;
    if (LIKELY(spans)) {
        spans->live_bytes -= size;
        if (UNLIKELY(where->live == 1 ||
                     !recents_keep(&spans->kept, entry->recent_list, size, entry->place, entry->token)))
            berth_arena_give(spans, entry->token, where->live == 1);
    } else if (where->order) {
        berth_order_give(holder, where, entry->token, load_u32(&gpu->defers));
    } else if (where->closed_in) {
        berth_span_free_closed(holder, where, entry->token, size);
    }
    return LIKELY(--where->live) ? NULL : berth_lane_remove_span(holder, engine_of(gpu), entry->place, entry->token);
}

/* A record with tenants waits for the last of them, which then frees it too. */
static NO_INLINE block *free_entangled(berth_manager *gpu, record_ref ref) {
    for (;;) {
        record_extras *extras = extras_of(ref);
        if (extras && extras->tenants) {
            extras->abandoned = true;
            return NULL;
        }
        drop_belongings(gpu, ref);
        if (!(ref.entry->flags & RECORD_TENANT)) {
            block *emptied = free_memory(gpu, ref);
            recycle_record(gpu, ref);
            return emptied;
        }
        uint32_t host_index = ref.entry->token;
        recycle_record(gpu, ref);
        if (host_index == NO_RECORD)
            return NULL;
        ref.page->owner->allocations--;
        ref = records_at(&gpu->records, host_index);
        extras = &ref.page->extras[host_index % PAGE_RECORDS];
        if (--extras->tenants || !extras->abandoned)
            return NULL;
    }
}

/* The caller owns the record, which is not live. */
FORCE_INLINE void free_and_unlock(berth_manager *gpu, record_ref ref, bool discard_block) {
    block *emptied;
    if (UNLIKELY((ref.entry->flags & (RECORD_HAS_EXTRAS | RECORD_ALWAYS_MAPPED | RECORD_TENANT | RECORD_HAS_VIEWS)) |
                 ref.entry->map_count)) {
        emptied = free_entangled(gpu, ref);
    } else {
        emptied = free_memory(gpu, ref);
        recycle_record(gpu, ref);
    }
    unlock_record(ref);
    if (UNLIKELY(emptied))
        berth_ledger_return(&gpu->books, emptied, discard_block);
}

void berth_unplace(berth_manager *gpu, const placement *spot) {
    lock_acquire(&spot->ref.page->owner->mutex);
    free_and_unlock(gpu, spot->ref, spot->new_block);
}

static COLD void fill_freed(berth_manager *gpu, record_ref ref) {
    byte_range range = {0};
    lock_acquire(&ref.page->owner->mutex);
    bool shares_its_bytes = (ref.entry->flags & RECORD_TENANT) || (extras_of(ref) && extras_of(ref)->tenants);
    if (record_has_memory(ref) && !shares_its_bytes && ref.page->type != OBJECT_ACCELERATION)
        range =
            (byte_range){.home = record_block(ref), .block_offset = record_offset(ref), .size = record_size(ref.entry)};
    if (ref.entry->flags & RECORD_SLICE) {
        range.buffer = ref.page->owner->pool->buffer.native;
        range.buffer_offset = ref.entry->place & PLACE_OFFSET_MASK;
    }
    unlock_record(ref);
    /* It is an aid, so its failure must not keep memory from being freed. */
    if (range.home && !range.home->dedicated && !load_u32(&range.home->is_evicted))
        berth_copier_bytes(gpu, &range, (traffic){.fill = FILL_FREED});
}

/* Unlocks the lane, and does not hold it while the driver works. */
FORCE_INLINE void destroy_and_free(berth_manager *gpu, record_ref ref, object_type type) {
    bool has_native = type != OBJECT_MEMORY && !((const resource_record *)ref.entry)->traits.borrowed;
    bool fills = gpu->device.driver->config.fill_memory;
    if (has_native || UNLIKELY(fills)) {
        /* Its views go first, or another thread could still make one, or write one into a slot. */
        forget_views(gpu, ref);
        if (UNLIKELY(ref.page->sides[SIDE_POINTERS]))
            berth_record_drop_mapping(gpu, ref, record_native(ref));
        unlock_record(ref);
        if (has_native)
            device_destroy(&gpu->device, type, load_u64(&((resource_record *)ref.entry)->native));
        if (UNLIKELY(fills))
            fill_freed(gpu, ref);
        lock_acquire(&ref.page->owner->mutex);
    }
    free_and_unlock(gpu, ref, false);
}

void berth_free_retired_record(berth_manager *gpu, record_ref ref) {
    lock_acquire(&ref.page->owner->mutex);
    forget_views(gpu, ref);
    /* A list may still name a resource whose generation is one step on. Skipping a life tells that this one is gone. */
    if (has_another_life(gpu, ref))
        store_u32(&ref.entry->generation, load_u32(&ref.entry->generation) + 2);
    destroy_and_free(gpu, ref, ref.page->type);
}

/* The lane is locked, and the handle live. */
FORCE_INLINE void release_and_unlock(berth_manager *gpu, record_ref ref, uint64_t id, object_type type, bool later) {
    store_u32(&ref.entry->generation, handle_generation(id) + 1);
    if (!later) {
        destroy_and_free(gpu, ref, type);
        return;
    }
    chain_append(&ref.page->owner->retired, (record_chain){1, ref.index, ref.entry});
    unlock_record(ref);
}

void berth_release_record(berth_manager *gpu, uint64_t id, bool later) {
    record_ref ref;
    /* Only under the lane's lock is it certain that someone will gather what is deferred. */
    if (try_lock_handle(gpu, id, &ref))
        release_and_unlock(gpu, ref, id, ref.page->type, later && load_u32(&gpu->defers));
}

berth_status berth_release_now(berth_manager *gpu, uint64_t id, object_type type) {
    record_ref ref;
    RETURN_IF_FAILED(lock_handle(gpu, id, type, &ref));
    store_u32(&ref.entry->generation, handle_generation(id) + 1);
    unlock_record(ref);
    berth_free_retired_record(gpu, ref);
    return BERTH_OK;
}

void berth_resource_lend(berth_manager *gpu, uint64_t id) {
    record_ref ref;
    if (!try_lock_handle(gpu, id, &ref))
        return;
    ((resource_record *)ref.entry)->traits.barred |= DESTRUCTION;
    unlock_record(ref);
}

void berth_release_own(berth_manager *gpu, uint64_t id) {
    berth_release_record(gpu, id, true);
}

static COLD berth_status refuse_and_unlock(berth_manager *gpu, record_ref ref, uint64_t id, object_type type) {
    const pool *source = ref.page->owner->pool;
    bool is_live = record_answers_to(ref.entry, id);
    if (is_live && id == load_u64(&ref.page->owner->pool_buffer) && !source->is_own)
        berth_say(engine_of(gpu), BERTH_SEVERITY_ERROR,
                  "the buffer of pool \"%s\" lasts as long as the pool: destroy that instead", source->name);
    else if (is_live)
        berth_say(engine_of(gpu), BERTH_SEVERITY_ERROR,
                  "cannot destroy %s: it is Berth's own, and goes with the manager, heap or streamer that gave it",
                  LABEL_OF(ref));
    unlock_record(ref);
    return is_live ? BERTH_ERROR_INVALID_ARGUMENT : refuse_handle(gpu, id, type);
}

FORCE_INLINE berth_status release_handle(berth_manager *gpu, uint64_t id, object_type type) {
    record_ref ref;
    RETURN_IF_FAILED(find_handle(gpu, id, type, &ref));
    lock_acquire(&ref.page->owner->mutex);
    if (UNLIKELY(!record_answers_to(ref.entry, id) ||
                 (type != OBJECT_MEMORY && (id == load_u64(&ref.page->owner->pool_buffer) ||
                                            (((const resource_record *)ref.entry)->traits.barred & DESTRUCTION)))))
        return refuse_and_unlock(gpu, ref, id, type);
    bool later = load_u32(&gpu->defers);
    release_and_unlock(gpu, ref, id, type, later);
    if (later)
        free_finished(gpu, id);
    return BERTH_OK;
}

berth_status berth_release_handle(berth_manager *gpu, uint64_t id, object_type type) {
    return type == OBJECT_MEMORY ? release_handle(gpu, id, OBJECT_MEMORY) : release_handle(gpu, id, type);
}
