/* A lane is all that one allocation or free touches, under one lock: records, spans of blocks, and the offset
 * allocators over them. Every function here needs that lock held. */
#ifndef BERTH_MEMORY_LANE_H
#define BERTH_MEMORY_LANE_H

#include <berth/pool.h>

#include "base/names.h"
#include "memory/block/block_manager.h"
#include "memory/handle/retired.h"
#include "memory/suballoc/free_list_cache.h"
#include "offset/sequence.h"

/* The spans of one memory type and group, under one TLSF. Its offsets are places. */
typedef struct arena {
    uint64_t size;
    uint64_t live_bytes;
    recents kept;
    tlsf space;
} arena;

typedef enum closing {
    CLOSED_NOT,
    CLOSED_TO_EMPTY,
    CLOSED_TO_EVICT, /* or it has been */
} closing;

/* The tag of a closed span's free ranges, which its offset allocator takes as used. */
#define PLUG 1

/* A block, or a section of one, as a lane holds it. With no arena and no `order`, it is one dedicated allocation.
 */
typedef struct span {
    block *home;
    arena *owner;
    uint64_t base; /* in the block */
    uint32_t live; /* allocations, plus one if it is fixed, so that it never seems empty; chains the free spans too */
    bool fixed;
    uint8_t closed_for;
    ring *order; /* of a linear pool or a ring */
    uint64_t size;

    arena *closed_in; /* in place of `owner` */
    tlsf_id first_node;
    uint32_t plugs;
    uint64_t born;   /* an epoch */
    uint64_t serial; /* tells it from earlier spans that had its number */
} span;

typedef struct lane {
    _Alignas(CACHE_LINE) lock mutex;
    struct pool *pool;
    uint32_t free_records[OBJECT_TYPE_COUNT];
    uint64_t allocations; /* apart from the next count: GCC would load both as one vector, and stall on their stores */
    span *spans;
    uint64_t live_bytes;
    uint64_t high_water;
    shared_u64 pool_buffer; /* the one handle here that only the pool may destroy */
    uint32_t free_span;
    uint32_t span_capacity;
    uint32_t number;       /* in its pool */
    shared_u32 collisions; /* times since the last tick that one of its threads had to wait for a lock */
    uint64_t reserved;
    uint64_t ordered_bytes; /* not yet given back, in spans that have an order */
    record_chain retired;
    record_page *pages;
    name_store names;
    uint64_t spans_added;
    uint32_t emptying;    /* spans that are closed for that */
    uint64_t last_listed; /* the last epoch in which a list of the engine's named the pool's buffer */
    bool has_movables[2]; /* resources, and raw allocations */
    bool has_evictables;
    bool movability_changed; /* something was pinned, unpinned or unmapped; whoever acts on this clears it */
    bool has_news;           /* something evictable was used or asked for; the same */
    void *side;              /* what a higher layer keeps of the lane, under its lock */
    uint64_t side_size;
    arena *arenas[BERTH_MAX_TYPES][GROUP_COUNT];
} lane;

/* A request, as it stands in one memory type. */
typedef struct fit {
    uint64_t size;
    uint64_t alignment;
    uint32_t type;
    block_group group;
    uint32_t recent_list;
} fit;

void berth_lane_init(lane *self, struct pool *pool);
/* It has no spans left for either. The first leaves it ready for another pool. */
void berth_lane_drop_arenas(lane *self, const host *engine);
void berth_lane_finish(lane *self, const host *engine);

berth_status berth_lane_add_records(lane *self, record_table *table, const host *engine, object_type type);
/* Null if there is no host memory. */
record_extras *berth_lane_extras(record_ref ref, const host *engine);
berth_status berth_lane_set_name(record_ref ref, const host *engine, const char *name);

/* Takes in the `home`, `base`, `size` and `fixed` of a span, and gives it the pool's allocator, with room for one
 * request. `place` is its start, and `token` its free TLSF node if it has an arena. */
berth_status berth_lane_add_span(lane *self, const host *engine, span given, block_group group, uint64_t *place,
                                 tlsf_id *token);
/* Gives up a span that is empty, and returns its block. `token` is as above, or none if the arenas are about to be
 * dropped. */
block *berth_lane_remove_span(lane *self, const host *engine, uint64_t place, tlsf_id token);

/* From the offset allocator. BERTH_ERROR_FULL if it has no room; `thorough` looks at every range that might fit. */
berth_status berth_arena_take(arena *spans, const host *engine, uint64_t size, uint64_t alignment, bool thorough,
                              tlsf_id *token);
/* `empties_span` says that it is the last allocation of its span, whose one free node the token then is. */
void berth_arena_give(arena *spans, tlsf_id token, bool empties_span);

/* The same for a span that has an `order`. The caller has yet to change `live`. */
berth_status berth_order_take(lane *self, const host *engine, span *where, fit shape, uint64_t *offset,
                              uint32_t *token);
void berth_order_give(lane *self, span *where, uint32_t token, bool has_frames);

/* `used_node` is any of its ranges. A dedicated span is only marked, and one that is closed already gets the new
 * reason. */
void berth_span_close(lane *self, span *where, tlsf_id used_node, closing reason);
void berth_span_reopen(lane *self, span *where);
/* After the last allocation the span is open, with `token` as its one free node. The caller has yet to change `live`.
 */
void berth_span_free_closed(lane *self, span *where, tlsf_id token, uint64_t size);
/* Gives up emptying one of the arena's spans, which may be null. False if there is none. */
bool berth_lane_reopen_one(lane *self, const arena *spans);

/* Adds to the sizes and counts of free room in `stats`. */
void berth_lane_room(lane *self, berth_space_stats *stats);
/* Null, or the first broken invariant. */
const char *berth_lane_validate(const lane *self);

FORCE_INLINE span *span_at(const lane *self, uint64_t place) {
    return &self->spans[place >> PLACE_OFFSET_BITS];
}

static inline arena *arena_of(const span *where) {
    return where->owner ? where->owner : where->closed_in;
}

FORCE_INLINE uint64_t span_start(uint32_t number) {
    return (uint64_t)number << PLACE_OFFSET_BITS;
}

static inline bool record_has_memory(record_ref ref) {
    return ref.entry->place >> PLACE_OFFSET_BITS;
}

/* These two are of a record that has memory. */
FORCE_INLINE block *record_block(record_ref ref) {
    return span_at(ref.page->owner, ref.entry->place)->home;
}

FORCE_INLINE uint64_t record_offset(record_ref ref) {
    return span_at(ref.page->owner, ref.entry->place)->base + (ref.entry->place & PLACE_OFFSET_MASK);
}

/* The next of a lane's live records, from a cursor that starts as zero. The lane is locked. */
typedef struct record_cursor {
    record_page *page;
    uint32_t slot;
    record_ref ref;
} record_cursor;

static inline bool next_live_record(const lane *holder, record_cursor *at) {
    if (!at->page && !at->slot)
        at->page = holder->pages;
    for (; at->page; at->page = at->page->next_in_lane, at->slot = !at->page) {
        while (at->slot < PAGE_RECORDS) {
            at->ref = page_record(at->page, at->page->first_index + at->slot++);
            if (record_handle(at->ref) && record_has_memory(at->ref))
                return true;
        }
    }
    return false;
}
#endif
