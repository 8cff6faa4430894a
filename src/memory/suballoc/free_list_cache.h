/* Small ranges that were just freed, kept whole for the next request of their size. To the offset allocator they are
 * still in use, so neither call touches its nodes, which are most of the cache misses of an allocation.
 *
 * They cost no driver memory: they are all given back before a request fails to fit, and before a block is found empty.
 */
#ifndef BERTH_MEMORY_RECENTS_H
#define BERTH_MEMORY_RECENTS_H

#include "memory/handle/handle.h"
#include "offset/tlsf_core.h"

#define RECENT_MOST_SIZE BERTH_KIB(64)
#define RECENT_LISTS 256U /* list 0 stays empty, and stands for none */
#define RECENT_DEPTH 16U

/* The default pool rounds sizes up to a class, and has a list for each. A named pool has to fit what its budget says,
 * so it rounds nothing: sizes are hashed to lists, and a list holds only the size that is its key. */
typedef struct recents {
    uint32_t total;
    uint32_t key_round; /* a size's key is (size + key_round) & key_mask */
    uint32_t key_mask;
    uint8_t counts[RECENT_LISTS];
    uint32_t keys[RECENT_LISTS];
    struct {
        uint64_t places[RECENT_DEPTH];
        tlsf_id tokens[RECENT_DEPTH];
    } lists[RECENT_LISTS];
} recents;

/* Rounds a size of 1 to RECENT_MOST_SIZE up to its class, and returns that list. The steps are 16 B up to 512 B, and
 * then 16 to each power of two; being powers of two, they keep any such alignment. */
FORCE_INLINE uint32_t size_class_of(uint64_t *size) {
    uint32_t shift = highest_bit((*size - 1) | 256) - 4;
    uint32_t steps = (uint32_t)((*size - 1) >> shift) + 1;
    *size = (uint64_t)steps << shift;
    return (shift - 4) * 16 + steps;
}

FORCE_INLINE uint32_t recents_key(const recents *kept, uint64_t size) {
    return ((uint32_t)size + kept->key_round) & kept->key_mask;
}

/* For a named pool. A range that was padded beyond what its key tells cannot be kept. */
FORCE_INLINE uint32_t exact_list_of(const recents *kept, uint64_t size, uint64_t padded_size) {
    bool keepable = padded_size <= RECENT_MOST_SIZE && recents_key(kept, size) == padded_size;
    return keepable ? (uint32_t)(padded_size ^ padded_size >> 8) % RECENT_LISTS : 0;
}

FORCE_INLINE bool recents_keep(recents *kept, uint32_t list, uint64_t size, uint64_t place, tlsf_id token) {
    uint32_t count = kept->counts[list];
    uint32_t key = recents_key(kept, size);
    if (UNLIKELY(!list || count == RECENT_DEPTH || (kept->keys[list] != key && count)))
        return false;
    kept->keys[list] = key;
    kept->lists[list].places[count] = place;
    kept->lists[list].tokens[count] = token;
    kept->counts[list] = (uint8_t)(count + 1);
    kept->total++;
    return true;
}

FORCE_INLINE bool recents_take(recents *kept, uint32_t list, uint64_t size, uint64_t alignment, uint64_t *place,
                               tlsf_id *token) {
    uint32_t count = kept->counts[list];
    if (UNLIKELY(!count-- || kept->keys[list] != recents_key(kept, size)))
        return false;
    *place = kept->lists[list].places[count];
    *token = kept->lists[list].tokens[count];
    if (UNLIKELY(padding_for(*place & PLACE_OFFSET_MASK, alignment)))
        return false;
    kept->counts[list] = (uint8_t)count;
    kept->total--;
    return true;
}

static inline void recents_drain(recents *kept, tlsf *space) {
    for (uint32_t list = 1; kept->total; list++)
        for (; kept->counts[list]; kept->total--)
            tlsf_give(space, kept->lists[list].tokens[--kept->counts[list]]);
}

#endif
