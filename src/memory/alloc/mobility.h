/* An allocation's mobility is what Berth keeps in order to move or evict it. Only device memory with
 * BERTH_MEMORY_MOVABLE or BERTH_MEMORY_EVICTABLE has one. Every function here needs the shard's lock. */
#ifndef BERTH_MEMORY_ALLOC_MOBILITY_H
#define BERTH_MEMORY_ALLOC_MOBILITY_H

#include "memory/alloc/place.h"

/* What berth_allocation_evict or berth_allocation_restore asked for. */
typedef enum residency_request {
    REQUEST_NONE,
    REQUEST_EVICT,
    REQUEST_RESTORE,
} residency_request;

typedef struct mobility {
    uint64_t last_use;    /* the epoch of its last use of any kind */
    uint64_t last_listed; /* the last epoch in which one of the engine's command lists used it */
    uint64_t destination; /* the handle that its planned move goes to; 0 cancels that move */
    uint64_t last_move;   /* the ticket value of the transfer that last moved it */
    uint64_t alignment;
    uint32_t type_mask;
    uint32_t pins;
    berth_clear_value clear;
    uint8_t kind;
    uint8_t priority;
    uint8_t residency; /* a residency_request */
    bool is_evictable;
    bool can_be_copied; /* Berth knows enough to create an equal resource */
} mobility;

/* Returns null unless the allocation is movable or evictable. */
static inline mobility *mobility_of(entry_ref ref) {
    return ref.entry->flags & ENTRY_MOVABLE ? (mobility *)ref.page->sides[SIDE_MOBILITY] + ref.index % PAGE_ENTRIES
                                            : NULL;
}

/* Orders the priorities: 1 for low, 2 for normal and 3 for high. */
static inline uint32_t priority_level(uint32_t priority) {
    return priority == BERTH_PRIORITY_LOW ? 1 : priority == BERTH_PRIORITY_NORMAL ? 2 : 3;
}

/* Gives a new allocation its mobility, if it is of a kind that can move. Fails only for lack of host memory. */
berth_status berth__mobility_add(berth_manager *gpu, const alloc_request *request, entry_ref ref);

/* Notes that the GPU is about to use an allocation, which must then be resident by the next submission. `is_listed`
 * means that one of the engine's command lists uses it. */
void berth__note_use(berth_manager *gpu, entry_ref ref, bool is_listed);

/* Makes later moves keep a slice's offset a multiple of `alignment`, which a view needs. Cancels a move that began
 * without that alignment. */
void berth__keep_view_alignment(entry_ref ref, uint64_t alignment);

/* Returns the transfer that last moved the bytes of the entry or of its parent, or zero. The CPU must wait for it
 * before it touches those bytes. */
berth_ticket berth__last_move(const berth_manager *gpu, entry_ref ref);

/* Whether the allocation can move at all: it can be copied, and is not pinned, mapped or placed over. */
bool berth__is_movable(entry_ref ref);
/* Whether it can move now, when command lists from the epoch `listing` onwards may not be submitted yet. */
bool berth__is_free_to_move(const berth_manager *gpu, entry_ref ref, uint64_t listing);

/* Whether the allocation is evictable and is not in video memory. */
bool berth__is_evicted(const berth_manager *gpu, entry_ref ref);

/* Cancels the allocation's planned move, if it has one. */
static inline void forbid_move(entry_ref ref) {
    if (mobility_of(ref))
        mobility_of(ref)->destination = 0;
}

/* Adds to a movable allocation's count of pins, and makes compaction look at the shard again. */
static inline void change_pins(entry_ref ref, int change) {
    if (mobility_of(ref)) {
        mobility_of(ref)->pins += (uint32_t)change;
        ref.page->shard->movability_changed = true;
    }
}

#define EXCHANGE(type, a, b) \
    do {                     \
        type kept = (a);     \
        (a) = (b);           \
        (b) = kept;          \
    } while (0)

/* Swaps the memory, native resources and attachments of two entries of one shard. If `source` is a raw allocation
 * with extras, `destination` must have extras too. */
void berth__swap_memory(berth_manager *gpu, entry_ref source, entry_ref destination);

#endif
