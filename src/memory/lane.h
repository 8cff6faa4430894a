/* A lane is all that one allocation or free touches, under one lock: records, spans of blocks, and the offset
 * allocators over them. Every function here needs that lock held. */
#ifndef BERTH_MEMORY_LANE_H
#define BERTH_MEMORY_LANE_H

#include "base/names.h"
#include "memory/ledger.h"
#include "memory/recents.h"
#include "memory/record.h"

/* The spans of one memory type and group. Its offsets are places. */
typedef struct arena {
    uint64_t size;
    uint64_t live_bytes;
    recents kept;
    tlsf space;
} arena;

/* A block, as a lane holds it. */
typedef struct span {
    block *home;
    arena *owner;  /* null for a dedicated block */
    uint32_t live; /* allocations; chains the free spans too */
} span;

typedef struct lane {
    _Alignas(CACHE_LINE) lock mutex;
    struct pool *pool;
    uint32_t free_records[OBJECT_TYPE_COUNT];
    uint32_t free_span;
    span *spans;
    uint32_t span_capacity;
    shared_u32 collisions; /* times since the last tick that one of its threads had to wait for a lock */
    uint64_t allocations;
    uint64_t live_bytes;
    record_page *pages;
    name_store names;
    arena *arenas[BERTH_MAX_TYPES][GROUP_COUNT];
} lane;

/* A request, as it stands in one memory type. */
typedef struct fit {
    uint64_t size;
    uint64_t alignment;
    uint32_t type;
    block_group group;
    uint32_t size_class;
} fit;

void berth_lane_init(lane *self, struct pool *pool);
/* It has no allocations left. */
void berth_lane_finish(lane *self, const host *engine);

berth_status berth_lane_add_records(lane *self, record_table *table, const host *engine, object_type type);
/* Null if there is no host memory. */
record_extras *berth_lane_extras(record_ref ref, const host *engine);
berth_status berth_lane_set_name(record_ref ref, const host *engine, const char *name);

/* Takes a block in. `place` is its start and `token` its free TLSF node, or TLSF_NONE if the block is dedicated. */
berth_status berth_lane_add_span(lane *self, const host *engine, block *home, uint64_t *place, tlsf_id *token);
/* Gives up a span that is empty, and returns its block. */
block *berth_lane_remove_span(lane *self, uint64_t place, tlsf_id token);

/* From the offset allocator. BERTH_ERROR_FULL if it has no room; `thorough` looks at every range that might fit. */
berth_status berth_arena_take(arena *spans, const host *engine, uint64_t size, uint64_t alignment, bool thorough,
                              tlsf_id *token);
/* `empties_span` says that it is the last allocation of its span, whose one free node the token then is. */
void berth_arena_give(arena *spans, tlsf_id token, bool empties_span);

/* Null, or the first broken invariant. */
const char *berth_lane_validate(const lane *self);

FORCE_INLINE span *span_at(const lane *self, uint64_t place) {
    return &self->spans[place >> PLACE_OFFSET_BITS];
}

/* Of a record that is somewhere. */
FORCE_INLINE block *record_block(record_ref ref) {
    return span_at(ref.page->owner, ref.entry->place)->home;
}

FORCE_INLINE uint64_t record_offset(record_ref ref) {
    return ref.entry->place & PLACE_OFFSET_MASK;
}

static inline bool record_has_memory(record_ref ref) {
    return ref.entry->place >> PLACE_OFFSET_BITS;
}

/* Null unless it is mapped. */
static inline void *record_pointer(record_ref ref) {
    return record_is_mapped(ref.entry) ? (char *)load_pointer(&record_block(ref)->mapped) + record_offset(ref) : NULL;
}

#endif
