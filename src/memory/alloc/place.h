/* Finding a place for a request, and giving it back. */
#ifndef BERTH_MEMORY_ALLOC_PLACE_H
#define BERTH_MEMORY_ALLOC_PLACE_H

#include "device/d3d12_rules.h"
#include "memory/context/context.h"

/* Where the engine itself places a resource. */
typedef struct placed_site {
    berth_allocation allocation;
    uint64_t offset;
} placed_site;

typedef struct alloc_request {
    const berth_needs *needs; /* checked: the size is 1 to BERTH_MAX_SIZE, and the alignment 1 to BERTH_MAX_ALIGNMENT */
    const berth_memory_desc *memory;
    const resource_info *resource; /* null for a raw allocation */
    object_type type;
    const char *name;
    void *user;
    const placed_site *over;
} alloc_request;

static inline bool must_be_dedicated(const alloc_request *request) {
    return request->needs->requires_dedicated || (request->memory->flags & BERTH_MEMORY_DEDICATED) ||
           request->memory->vulkan_next ||
           (request->resource ? special_heap_flags(request->memory) : request->memory->d3d12_heap_flags);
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
typedef struct alloc_placement {
    entry_ref ref;
    memory_block *block;
    uint64_t offset;
    bool new_block;
} alloc_placement;

COLD void berth__explain_memory_desc(const berth_manager *gpu, const berth_memory_desc *memory, object_type type,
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
    berth__explain_memory_desc(gpu, memory, type, name);
    return BERTH_ERROR_INVALID_ARGUMENT;
}

/* The next three need the shard locked. This one does all that can fail, so that the others need not be undone. */
FORCE_INLINE berth_status prepare_entry(berth_manager *gpu, pool_shard *shard, const alloc_request *request,
                                        entry_ref *ref) {
    if (UNLIKELY(shard->free_entries[request->type] == NO_ENTRY))
        RETURN_IF_FAILED(berth__shard_add_entries(shard, &gpu->handles, callbacks_of(gpu), request->type));
    *ref = entry_at(&gpu->handles, shard->free_entries[request->type]);
    return BERTH_OK;
}

FORCE_INLINE void fill_entry(pool_shard *shard, const alloc_request *request, entry_ref ref, uint64_t place,
                             uint32_t token) {
    handle_entry *entry = ref.entry;
    shard->free_entries[request->type] = entry->token;
    entry->token = token;
    entry->place = place;
    entry->user = request->user;
    entry->size_low = (uint32_t)request->needs->size;
    entry->size_high = (uint8_t)(request->needs->size >> 32);
    entry->cache_list = 0;
    entry->flags = 0;
    entry->map_count = 0;
}

FORCE_INLINE void settle(pool_shard *shard, const alloc_request *request, uint64_t place, uint32_t token,
                         alloc_placement *placement) {
    block_range *range = range_at(shard, place);
    range->live++;
    if (LIKELY(range->arena))
        range->arena->live_bytes += request->needs->size;
    shard->allocations++;
    shard->live_bytes += request->needs->size;
    shard->high_water = max_u64(shard->high_water, shard->live_bytes);
    fill_entry(shard, request, placement->ref, place, token);
    if (request->needs->kind != BERTH_KIND_BUFFER && range->block->group != GROUP_SMALL_IMAGES)
        placement->ref.entry->flags = ENTRY_WHOLE_PAGES;
    placement->block = range->block;
    placement->offset = range->base + (place & PLACE_OFFSET_MASK);
    placement->new_block = false;
}

/* BERTH_ERROR_FULL if the shard, which is locked, has no room. */
FORCE_INLINE berth_status take_from_shard(berth_manager *gpu, pool_shard *shard, const alloc_request *request,
                                          padded_request padded, bool thorough, alloc_placement *placement) {
    tlsf_arena *arena = shard->arenas[padded.type][padded.group];
    if (UNLIKELY(!arena))
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(prepare_entry(gpu, shard, request, &placement->ref));
    uint64_t place;
    tlsf_id token;
    if (UNLIKELY(
            !cache_take(&arena->cache, padded.cache_list, request->needs->size, padded.alignment, &place, &token))) {
        RETURN_IF_FAILED(berth__arena_take(arena, callbacks_of(gpu), padded.size, padded.alignment, thorough, &token));
        place = tlsf_at(arena->space.words, token)->offset;
    }
    settle(shard, request, place, token, placement);
    placement->ref.entry->cache_list = (uint8_t)padded.cache_list;
    return BERTH_OK;
}

berth_status berth__place_slow_path(berth_manager *gpu, const alloc_request *request, alloc_placement *placement);
berth_status berth__place_over(berth_manager *gpu, const alloc_request *request, alloc_placement *placement);
/* A buffer and a texture may not share a page with a neighbour of the other sort. Berth keeps that so for whole
 * allocations, but what lies over one, from `start` in its block, may be of another sort. */
bool berth__endangers_neighbours(const berth_manager *gpu, entry_ref host_ref, berth_kind kind, uint64_t start,
                                 uint64_t size);
/* Logs nothing. */
berth_status berth__take_from_new_block(berth_manager *gpu, pool_shard *own, const alloc_request *request,
                                        padded_request padded, block_request wanted, alloc_placement *placement);
COLD void berth__explain_no_room(berth_manager *gpu, const alloc_request *request, uint32_t type, berth_status status);
/* Gives the place back if it fails. */
berth_status berth__name_and_map(berth_manager *gpu, const alloc_request *request, const alloc_placement *placement);
void berth__fast_paths_plan(berth_manager *gpu);

/* The usual request, from memory that the thread's shard has. BERTH_ERROR_FULL for any other. */
FORCE_INLINE berth_status take_fast_path(berth_manager *gpu, const alloc_request *request, alloc_placement *placement) {
    const berth_needs *needs = request->needs;
    const berth_memory_desc *memory = request->memory;
    const fast_path *path = &gpu->fast_paths[memory->intent][needs->kind];
    uint32_t types = needs->type_mask & (memory->type_mask ? memory->type_mask : UINT32_MAX);
    uint32_t special = (memory->flags & (BERTH_MEMORY_DEDICATED | BERTH_MEMORY_NO_FALLBACK | BERTH_MEMORY_LAZY |
                                         BERTH_MEMORY_ZEROED | BERTH_MEMORY_EVICTABLE)) |
                       (uint32_t)memory->priority | memory->d3d12_heap_flags | needs->prefers_dedicated |
                       needs->requires_dedicated | device_is_lost(&gpu->device);
    if (UNLIKELY(special || needs->multisampled || memory->pool.id || request->over || memory->vulkan_next ||
                 (types & path->types_so_far) != path->type_bit || !path->type_bit ||
                 ((needs->size - 1) | (needs->alignment - 1)) >= MAX_CACHED_SIZE || !is_power_of_two(needs->alignment)))
        return BERTH_ERROR_FULL;

    padded_request padded = {(needs->size + path->unit - 1) & (0 - (uint64_t)path->unit),
                             max_u64(needs->alignment, path->unit), path->type, path->group, 0};
    padded.cache_list = size_class_of(&padded.size);
    pool_shard *own = pool_own_shard(&gpu->default_pool);
    bool waited = lock_acquire(&own->mutex);
    berth_status status = take_from_shard(gpu, own, request, padded, false, placement);
    lock_release(&own->mutex);
    if (UNLIKELY(waited)) {
        add_u32(&own->collisions, 1);
        pool_rebalance(own, callbacks_of(gpu));
    }
    return status;
}

/* Reserves a record with memory, named, and mapped if that was asked for. Logs its failure. */
FORCE_INLINE berth_status find_place(berth_manager *gpu, const alloc_request *request, alloc_placement *placement) {
    berth_status status = take_fast_path(gpu, request, placement);
    if (UNLIKELY(status != BERTH_OK))
        return status == BERTH_ERROR_FULL ? berth__place_slow_path(gpu, request, placement) : status;
    return request->name || (request->memory->flags & (BERTH_MEMORY_MAPPED | BERTH_MEMORY_MOVABLE))
               ? berth__name_and_map(gpu, request, placement)
               : BERTH_OK;
}

/* The same for an imported resource, which has no memory of Berth's. */
berth_status berth__place_without_memory(berth_manager *gpu, const alloc_request *request, alloc_placement *placement);
/* Undoes either, down to the block that it may have allocated. */
void berth__unplace(berth_manager *gpu, const alloc_placement *placement);

/* Zeroes or fills a new allocation's bytes, as its description and the config ask. Logs its failure. */
berth_status berth__fill_new(berth_manager *gpu, const alloc_request *request, const byte_range *range);

/* Makes the handle stale, and destroys its resource and frees its memory, or leaves those to the frame layer. */
berth_status berth__release_handle(berth_manager *gpu, uint64_t id, object_type type);
/* The same, with no message if another thread has just done it. `later` counts only while destruction is deferred. */
void berth__release_entry(berth_manager *gpu, uint64_t id, bool later);
/* Frees it at once even while destruction is deferred. The caller knows that the GPU is done with it. */
berth_status berth__release_now(berth_manager *gpu, uint64_t id, object_type type);
/* A buffer or texture that is lent can be destroyed only by the second, which ignores a handle that is zero or stale.
 */
void berth__resource_lend(berth_manager *gpu, uint64_t id);
void berth__release_own(berth_manager *gpu, uint64_t id);
void berth__free_retired_entry(berth_manager *gpu, entry_ref ref);

#endif
