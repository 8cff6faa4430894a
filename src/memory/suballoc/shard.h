/* A shard is all that one allocation or free touches, under one lock: records, block ranges of blocks, and the offset
 * allocators over them. Every function here needs that lock held. */
#ifndef BERTH_MEMORY_SUBALLOC_SHARD_H
#define BERTH_MEMORY_SUBALLOC_SHARD_H

#include <berth/pool.h>

#include "base/names.h"
#include "memory/block/block_manager.h"
#include "memory/handle/retired.h"
#include "memory/suballoc/free_list_cache.h"
#include "offset/sequence.h"

/* The block ranges of one memory type and group, under one TLSF. Its offsets are places. */
typedef struct tlsf_arena {
    uint64_t size;
    uint64_t live_bytes;
    free_list_cache cache;
    tlsf space;
} tlsf_arena;

typedef enum close_reason {
    CLOSED_NOT,
    CLOSED_TO_EMPTY,
    CLOSED_TO_EVICT, /* or it has been */
} close_reason;

/* The tag of a closed block range's free ranges, which its offset allocator takes as used. */
#define PLUG 1

/* A block, or a section of one, as a shard holds it. With no arena and no `order`, it is one dedicated allocation.
 */
typedef struct block_range {
    memory_block *block;
    tlsf_arena *arena;
    uint64_t base; /* in the block */
    uint32_t
        live; /* allocations, plus one if it is fixed, so that it never seems empty; chains the free block ranges too */
    bool fixed;
    uint8_t closed_for;
    ring *order; /* of a linear pool or a ring */
    uint64_t size;

    tlsf_arena *closed_in; /* in place of `owner` */
    tlsf_id first_node;
    uint32_t plugs;
    uint64_t born;   /* an epoch */
    uint64_t serial; /* tells it from earlier block ranges that had its number */
} block_range;

typedef struct pool_shard {
    _Alignas(CACHE_LINE) lock mutex;
    struct memory_pool *pool;
    uint32_t free_entries[OBJECT_TYPE_COUNT];
    uint64_t allocations; /* apart from the next count: GCC would load both as one vector, and stall on their stores */
    block_range *ranges;
    uint64_t live_bytes;
    uint64_t high_water;
    shared_u64 pool_buffer; /* the one handle here that only the pool may destroy */
    uint32_t free_range;
    uint32_t range_capacity;
    uint32_t number;       /* in its pool */
    shared_u32 collisions; /* times since the last tick that one of its threads had to wait for a lock */
    uint64_t reserved;
    uint64_t ordered_bytes; /* not yet given back, in block ranges that have an order */
    entry_chain retired;
    entry_page *pages;
    name_store names;
    uint64_t ranges_added;
    uint32_t emptying;    /* block ranges that are closed for that */
    uint64_t last_listed; /* the last epoch in which a list of the engine's named the pool's buffer */
    bool has_movables[2]; /* resources, and raw allocations */
    bool has_evictables;
    bool movability_changed; /* something was pinned, unpinned or unmapped; whoever acts on this clears it */
    bool residency_changed;  /* something evictable was used or asked for; the same */
    void *side;              /* what a higher layer keeps of the shard, under its lock */
    uint64_t side_size;
    tlsf_arena *arenas[BERTH_MAX_TYPES][GROUP_COUNT];
} pool_shard;

/* A request, as it stands in one memory type. */
typedef struct padded_request {
    uint64_t size;
    uint64_t alignment;
    uint32_t type;
    block_group group;
    uint32_t cache_list;
} padded_request;

void berth__shard_init(pool_shard *shard, struct memory_pool *pool);
/* It has no block ranges left for either. The first leaves it ready for another pool. */
void berth__shard_drop_arenas(pool_shard *shard, const host_callbacks *callbacks);
void berth__shard_finish(pool_shard *shard, const host_callbacks *callbacks);

berth_status berth__shard_add_entries(pool_shard *shard, handle_table *table, const host_callbacks *callbacks,
                                      object_type type);
/* Null if there is no host memory. */
entry_extras *berth__shard_extras(entry_ref ref, const host_callbacks *callbacks);
berth_status berth__shard_set_name(entry_ref ref, const host_callbacks *callbacks, const char *name);

/* Takes in the `home`, `base`, `size` and `fixed` of a block range, and gives it the pool's allocator, with room for
 * one request. `place` is its start, and `token` its free TLSF node if it has an arena. */
berth_status berth__shard_add_range(pool_shard *shard, const host_callbacks *callbacks, block_range given,
                                    block_group group, uint64_t *place, tlsf_id *token);
/* Gives up a block range that is empty, and returns its block. `token` is as above, or none if the arenas are about to
 * be dropped. */
memory_block *berth__shard_remove_range(pool_shard *shard, const host_callbacks *callbacks, uint64_t place,
                                        tlsf_id token);

/* From the offset allocator. BERTH_ERROR_FULL if it has no room; `thorough` looks at every range that might fit. */
berth_status berth__arena_take(tlsf_arena *arena, const host_callbacks *callbacks, uint64_t size, uint64_t alignment,
                               bool thorough, tlsf_id *token);
/* `empties_range` says that it is the last allocation of its block range, whose one free node the token then is. */
void berth__arena_give(tlsf_arena *arena, tlsf_id token, bool empties_range);

/* The same for a block range that has an `order`. The caller has yet to change `live`. */
berth_status berth__order_take(pool_shard *shard, const host_callbacks *callbacks, block_range *range,
                               padded_request padded, uint64_t *offset, uint32_t *token);
void berth__order_give(pool_shard *shard, block_range *range, uint32_t token, bool has_frames);

/* `used_node` is any of its ranges. A dedicated block range is only marked, and one that is closed already gets the new
 * reason. */
void berth__range_close(pool_shard *shard, block_range *range, tlsf_id used_node, close_reason reason);
void berth__range_reopen(pool_shard *shard, block_range *range);
/* After the last allocation the block range is open, with `token` as its one free node. The caller has yet to change
 * `live`.
 */
void berth__range_free_closed(pool_shard *shard, block_range *range, tlsf_id token, uint64_t size);
/* Gives up emptying one of the arena's block ranges, which may be null. False if there is none. */
bool berth__shard_reopen_one(pool_shard *shard, const tlsf_arena *arena);

/* Adds to the sizes and counts of free room in `stats`. */
void berth__shard_room(pool_shard *shard, berth_space_stats *stats);
/* Null, or the first broken invariant. */
const char *berth__shard_validate(const pool_shard *shard);

FORCE_INLINE block_range *range_at(const pool_shard *shard, uint64_t place) {
    return &shard->ranges[place >> PLACE_OFFSET_BITS];
}

static inline tlsf_arena *arena_of(const block_range *range) {
    return range->arena ? range->arena : range->closed_in;
}

FORCE_INLINE uint64_t range_start(uint32_t number) {
    return (uint64_t)number << PLACE_OFFSET_BITS;
}

static inline bool entry_has_memory(entry_ref ref) {
    return ref.entry->place >> PLACE_OFFSET_BITS;
}

/* These two are of a record that has memory. */
FORCE_INLINE memory_block *entry_block(entry_ref ref) {
    return range_at(ref.page->shard, ref.entry->place)->block;
}

FORCE_INLINE uint64_t entry_offset(entry_ref ref) {
    return range_at(ref.page->shard, ref.entry->place)->base + (ref.entry->place & PLACE_OFFSET_MASK);
}

/* The next of a shard's live records, from a cursor that starts as zero. The shard is locked. */
typedef struct entry_cursor {
    entry_page *page;
    uint32_t slot;
    entry_ref ref;
} entry_cursor;

static inline bool next_live_entry(const pool_shard *shard, entry_cursor *at) {
    if (!at->page && !at->slot)
        at->page = shard->pages;
    for (; at->page; at->page = at->page->next_in_shard, at->slot = !at->page) {
        while (at->slot < PAGE_ENTRIES) {
            at->ref = page_entry(at->page, at->page->first_index + at->slot++);
            if (entry_handle(at->ref) && entry_has_memory(at->ref))
                return true;
        }
    }
    return false;
}
#endif
