/* What is kept of an allocation that may be moved or evicted. All of it needs the shard locked. */
#ifndef BERTH_MEMORY_ALLOC_MOBILITY_H
#define BERTH_MEMORY_ALLOC_MOBILITY_H

#include "memory/alloc/place.h"

typedef enum residency_request {
    REQUEST_NONE,
    REQUEST_EVICT,
    REQUEST_RESTORE,
} residency_request;

typedef struct mobility {
    uint64_t last_use;    /* these two are epochs */
    uint64_t last_listed; /* in which a list of the engine's named it */
    uint64_t destination; /* the allocation that it is about to change places with; whatever forbids that clears it */
    uint64_t last_move;   /* the value of that transfer's ticket */
    uint64_t alignment;
    uint32_t type_mask;
    uint32_t pins;
    berth_clear_value clear;
    uint8_t kind;
    uint8_t priority;
    uint8_t residency;
    bool is_evictable;
    bool can_be_copied; /* Berth knows enough to make another like it */
} mobility;

/* Null unless it has opted in. */
static inline mobility *mobility_of(entry_ref ref) {
    return ref.entry->flags & ENTRY_MOVABLE ? (mobility *)ref.page->sides[SIDE_MOBILITY] + ref.index % PAGE_ENTRIES
                                            : NULL;
}

/* From 1, for the lowest. */
static inline uint32_t rank_of_priority(uint32_t priority) {
    return priority == BERTH_PRIORITY_LOW ? 1 : priority == BERTH_PRIORITY_NORMAL ? 2 : 3;
}

berth_status berth__mobility_add(berth_manager *gpu, const alloc_request *request, entry_ref ref);

/* The GPU is about to use it, so it has to be resident by the next submission. */
void berth__note_use(berth_manager *gpu, entry_ref ref, bool is_listed);

/* A view needs its offset in the native buffer to be a multiple of `alignment`, as it is now. Every later move keeps
 * that, and a move that has begun without it is given up. */
void berth__keep_view_alignment(entry_ref ref, uint64_t alignment);

/* The transfer that last moved the record's bytes, or those of what it is placed over; zero if there was none. The CPU
 * has to wait for it before it touches them. */
berth_ticket berth__last_move(const berth_manager *gpu, entry_ref ref);

/* Whether it could move at some time, and whether it can while lists of epoch `listing` on may be unsubmitted. */
bool berth__is_movable(entry_ref ref);
bool berth__is_free_to_move(const berth_manager *gpu, entry_ref ref, uint64_t listing);

/* An evictable one is not in video memory. */
bool berth__is_evicted(const berth_manager *gpu, entry_ref ref);

/* Both ignore an allocation that has not opted in. */
static inline void forbid_move(entry_ref ref) {
    if (mobility_of(ref))
        mobility_of(ref)->destination = 0;
}

static inline void change_pins(entry_ref ref, int change) {
    if (mobility_of(ref)) {
        mobility_of(ref)->pins += (uint32_t)change;
        ref.page->shard->movability_changed = true;
    }
}

/* Exchanges the memory, the native objects and the attachments of two records of one shard, which have the same extras.
 */
void berth__swap_memory(berth_manager *gpu, entry_ref source, entry_ref destination);

#endif
