/* Finding a place for a request, and giving it back. */
#ifndef BERTH_MEMORY_PLACE_H
#define BERTH_MEMORY_PLACE_H

#include "device/d3d12_rules.h"
#include "memory/context/context.h"

/* Where the engine itself places a resource. */
typedef struct site {
    berth_allocation allocation;
    uint64_t offset;
} site;

typedef struct request {
    const berth_needs *needs; /* checked: the size is 1 to BERTH_MAX_SIZE, and the alignment 1 to BERTH_MAX_ALIGNMENT */
    const berth_memory_desc *memory;
    const blueprint *resource; /* null for a raw allocation */
    object_type type;
    const char *name;
    void *user;
    const site *over;
} request;

static inline bool must_be_dedicated(const request *ask) {
    return ask->needs->requires_dedicated || (ask->memory->flags & BERTH_MEMORY_DEDICATED) ||
           ask->memory->vulkan_next ||
           (ask->resource ? special_heap_flags(ask->memory) : ask->memory->d3d12_heap_flags);
}

/* Which of the ranked groups its block is in, from 1; 0 for the usual ones. */
static inline uint32_t rank_of(const berth_memory_desc *memory) {
    return memory->intent || memory->pool.id
               ? 0
               : memory->priority + (memory->flags & BERTH_MEMORY_EVICTABLE ? BERTH_PRIORITY_COUNT : 0U);
}

/* Whether another type, or another way of placing, might still succeed. */
static inline bool is_lack_of_room(berth_status status) {
    return status == BERTH_ERROR_FULL || status == BERTH_ERROR_OUT_OF_DEVICE_MEMORY ||
           status == BERTH_ERROR_OVER_BUDGET || status == BERTH_ERROR_LIMIT;
}

/* A record that is reserved but not yet live. The caller publishes it, or gives it back. */
typedef struct placement {
    record_ref ref;
    block *home;
    uint64_t offset;
    bool new_block;
} placement;

COLD void berth_explain_memory_desc(const berth_manager *gpu, const berth_memory_desc *memory, object_type type,
                                    const char *name);

#define ALL_MEMORY_FLAGS (2U * BERTH_MEMORY_QUIET - 1)
#define MOBILE_FLAGS ((uint32_t)(BERTH_MEMORY_MOVABLE | BERTH_MEMORY_EVICTABLE))

FORCE_INLINE berth_status check_memory_desc(const berth_manager *gpu, const berth_memory_desc *memory, berth_kind kind,
                                            object_type type, const char *name) {
    uint32_t allowed = ALL_MEMORY_FLAGS & ~(uint32_t)BERTH_MEMORY_LAZY;
    if (memory->intent == BERTH_INTENT_DEVICE && !memory->pool.id)
        allowed &= ~(uint32_t)BERTH_MEMORY_MAPPED;
    if (UNLIKELY(memory->flags & BERTH_MEMORY_LAZY) && kind == BERTH_KIND_TARGET && !memory->intent)
        allowed ^= BERTH_MEMORY_LAZY | BERTH_MEMORY_ZEROED;
    if (LIKELY((uint32_t)memory->intent < BERTH_INTENT_COUNT && (uint32_t)memory->priority < BERTH_PRIORITY_COUNT &&
               !(memory->flags & ~allowed)))
        return BERTH_OK;
    berth_explain_memory_desc(gpu, memory, type, name);
    return BERTH_ERROR_INVALID_ARGUMENT;
}

/* The next three need the lane locked. This one does all that can fail, so that the others need not be undone. */
FORCE_INLINE berth_status prepare_record(berth_manager *gpu, lane *holder, const request *ask, record_ref *ref) {
    if (UNLIKELY(holder->free_records[ask->type] == NO_RECORD))
        RETURN_IF_FAILED(berth_lane_add_records(holder, &gpu->records, engine_of(gpu), ask->type));
    *ref = records_at(&gpu->records, holder->free_records[ask->type]);
    return BERTH_OK;
}

FORCE_INLINE void fill_record(lane *holder, const request *ask, record_ref ref, uint64_t place, uint32_t token) {
    record *entry = ref.entry;
    holder->free_records[ask->type] = entry->token;
    entry->token = token;
    entry->place = place;
    entry->user = ask->user;
    entry->size_low = (uint32_t)ask->needs->size;
    entry->size_high = (uint8_t)(ask->needs->size >> 32);
    entry->recent_list = 0;
    entry->flags = 0;
    entry->map_count = 0;
}

FORCE_INLINE void settle(lane *holder, const request *ask, uint64_t place, uint32_t token, placement *spot) {
    span *where = span_at(holder, place);
    where->live++;
    if (LIKELY(where->owner))
        where->owner->live_bytes += ask->needs->size;
    holder->allocations++;
    holder->live_bytes += ask->needs->size;
    holder->high_water = max_u64(holder->high_water, holder->live_bytes);
    fill_record(holder, ask, spot->ref, place, token);
    if (ask->needs->kind != BERTH_KIND_BUFFER && where->home->group != GROUP_SMALL_IMAGES)
        spot->ref.entry->flags = RECORD_WHOLE_PAGES;
    spot->home = where->home;
    spot->offset = where->base + (place & PLACE_OFFSET_MASK);
    spot->new_block = false;
}

/* BERTH_ERROR_FULL if the lane, which is locked, has no room. */
FORCE_INLINE berth_status take_from_lane(berth_manager *gpu, lane *holder, const request *ask, fit shape, bool thorough,
                                         placement *spot) {
    arena *spans = holder->arenas[shape.type][shape.group];
    if (UNLIKELY(!spans))
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(prepare_record(gpu, holder, ask, &spot->ref));
    uint64_t place;
    tlsf_id token;
    if (UNLIKELY(!recents_take(&spans->kept, shape.recent_list, ask->needs->size, shape.alignment, &place, &token))) {
        RETURN_IF_FAILED(berth_arena_take(spans, engine_of(gpu), shape.size, shape.alignment, thorough, &token));
        place = tlsf_at(spans->space.words, token)->offset;
    }
    settle(holder, ask, place, token, spot);
    spot->ref.entry->recent_list = (uint8_t)shape.recent_list;
    return BERTH_OK;
}

berth_status berth_place_anyhow(berth_manager *gpu, const request *ask, placement *spot);
berth_status berth_place_over(berth_manager *gpu, const request *ask, placement *spot);
/* A buffer and a texture may not share a page with a neighbour of the other sort. Berth keeps that so for whole
 * allocations, but what lies over one, from `start` in its block, may be of another sort. */
bool berth_endangers_neighbours(const berth_manager *gpu, record_ref host_ref, berth_kind kind, uint64_t start,
                                uint64_t size);
/* Logs nothing. */
berth_status berth_take_from_new_block(berth_manager *gpu, lane *own, const request *ask, fit shape, block_wish wish,
                                       placement *spot);
COLD void berth_explain_no_room(berth_manager *gpu, const request *ask, uint32_t type, berth_status status);
/* Gives the place back if it fails. */
berth_status berth_name_and_map(berth_manager *gpu, const request *ask, const placement *spot);
void berth_shortcuts_plan(berth_manager *gpu);

/* The usual request, from memory that the thread's lane has. BERTH_ERROR_FULL for any other. */
FORCE_INLINE berth_status take_shortcut(berth_manager *gpu, const request *ask, placement *spot) {
    const berth_needs *needs = ask->needs;
    const berth_memory_desc *memory = ask->memory;
    const shortcut *way = &gpu->shortcuts[memory->intent][needs->kind];
    uint32_t types = needs->type_mask & (memory->type_mask ? memory->type_mask : UINT32_MAX);
    uint32_t special = (memory->flags & (BERTH_MEMORY_DEDICATED | BERTH_MEMORY_NO_FALLBACK | BERTH_MEMORY_LAZY |
                                         BERTH_MEMORY_ZEROED | BERTH_MEMORY_EVICTABLE)) |
                       (uint32_t)memory->priority | memory->d3d12_heap_flags | needs->prefers_dedicated |
                       needs->requires_dedicated | device_is_lost(&gpu->device);
    if (UNLIKELY(special || needs->multisampled || memory->pool.id || ask->over || memory->vulkan_next ||
                 (types & way->types_so_far) != way->type_bit || !way->type_bit ||
                 ((needs->size - 1) | (needs->alignment - 1)) >= RECENT_MOST_SIZE ||
                 !is_power_of_two(needs->alignment)))
        return BERTH_ERROR_FULL;

    fit shape = {(needs->size + way->unit - 1) & (0 - (uint64_t)way->unit), max_u64(needs->alignment, way->unit),
                 way->type, way->group, 0};
    shape.recent_list = size_class_of(&shape.size);
    lane *own = pool_own_lane(&gpu->default_pool);
    bool waited = lock_acquire(&own->mutex);
    berth_status status = take_from_lane(gpu, own, ask, shape, false, spot);
    lock_release(&own->mutex);
    if (UNLIKELY(waited)) {
        add_u32(&own->collisions, 1);
        pool_rebalance(own, engine_of(gpu));
    }
    return status;
}

/* Reserves a record with memory, named, and mapped if that was asked for. Logs its failure. */
FORCE_INLINE berth_status find_place(berth_manager *gpu, const request *ask, placement *spot) {
    berth_status status = take_shortcut(gpu, ask, spot);
    if (UNLIKELY(status != BERTH_OK))
        return status == BERTH_ERROR_FULL ? berth_place_anyhow(gpu, ask, spot) : status;
    return ask->name || (ask->memory->flags & (BERTH_MEMORY_MAPPED | BERTH_MEMORY_MOVABLE))
               ? berth_name_and_map(gpu, ask, spot)
               : BERTH_OK;
}

/* The same for an imported resource, which has no memory of Berth's. */
berth_status berth_place_nowhere(berth_manager *gpu, const request *ask, placement *spot);
/* Undoes either, down to the block that it may have allocated. */
void berth_unplace(berth_manager *gpu, const placement *spot);

/* Zeroes or fills a new allocation's bytes, as its description and the config ask. Logs its failure. */
berth_status berth_fill_new(berth_manager *gpu, const request *ask, const byte_range *range);

/* Makes the handle stale, and destroys its resource and frees its memory, or leaves those to the frame layer. */
berth_status berth_release_handle(berth_manager *gpu, uint64_t id, object_type type);
/* The same, with no message if another thread has just done it. `later` counts only while destruction is deferred. */
void berth_release_record(berth_manager *gpu, uint64_t id, bool later);
/* Frees it at once even while destruction is deferred. The caller knows that the GPU is done with it. */
berth_status berth_release_now(berth_manager *gpu, uint64_t id, object_type type);
/* A buffer or texture that is lent can be destroyed only by the second, which ignores a handle that is zero or stale.
 */
void berth_resource_lend(berth_manager *gpu, uint64_t id);
void berth_release_own(berth_manager *gpu, uint64_t id);
void berth_free_retired_record(berth_manager *gpu, record_ref ref);

#endif
