/* Small ranges that were just freed, kept whole for the next request of their size class. To the offset allocator they
 * are still in use, so neither call touches its nodes, which are most of the cache misses of an allocation.
 *
 * They cost no driver memory: they are all given back before a block is bought, and before one is found empty. */
#ifndef BERTH_MEMORY_RECENTS_H
#define BERTH_MEMORY_RECENTS_H

#include "offset/tlsf_core.h"

#define RECENT_MOST_SIZE BERTH_KIB(64)
#define RECENT_CLASSES 145U /* steps of 16 B up to 512 B, then 16 to each power of two; class 0 is none */
#define RECENT_DEPTH 16U

typedef struct recents {
    uint32_t total;
    uint8_t counts[RECENT_CLASSES];
    struct {
        uint64_t places[RECENT_DEPTH];
        tlsf_id tokens[RECENT_DEPTH];
    } classes[RECENT_CLASSES];
} recents;

/* Rounds a size of 1 to RECENT_MOST_SIZE up to its class, by a power of two, so it keeps any such alignment. */
FORCE_INLINE uint32_t size_class_of(uint64_t *size) {
    uint32_t shift = highest_bit((*size - 1) | 256) - 4;
    uint32_t steps = (uint32_t)((*size - 1) >> shift) + 1;
    *size = (uint64_t)steps << shift;
    return (shift - 4) * 16 + steps;
}

FORCE_INLINE bool recents_keep(recents *kept, uint32_t size_class, uint64_t place, tlsf_id token) {
    uint32_t count = kept->counts[size_class];
    if (UNLIKELY(!size_class || count == RECENT_DEPTH))
        return false;
    kept->classes[size_class].places[count] = place;
    kept->classes[size_class].tokens[count] = token;
    kept->counts[size_class] = (uint8_t)(count + 1);
    kept->total++;
    return true;
}

/* `alignment` is a power of two. */
FORCE_INLINE bool recents_take(recents *kept, uint32_t size_class, uint64_t alignment, uint64_t *place,
                               tlsf_id *token) {
    uint32_t count = kept->counts[size_class];
    if (UNLIKELY(!count--))
        return false;
    *place = kept->classes[size_class].places[count];
    *token = kept->classes[size_class].tokens[count];
    if (UNLIKELY(*place & (alignment - 1)))
        return false;
    kept->counts[size_class] = (uint8_t)count;
    kept->total--;
    return true;
}

static inline void recents_drain(recents *kept, tlsf *space) {
    for (uint32_t size_class = 1; kept->total; size_class++)
        for (; kept->counts[size_class]; kept->total--)
            tlsf_give(space, kept->classes[size_class].tokens[--kept->counts[size_class]]);
}

#endif
