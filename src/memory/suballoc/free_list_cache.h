/* Caches small allocations that were just freed, for the next request of the same size. TLSF still sees them as
 * used, so a cache hit touches no TLSF node. Those nodes cause most of an allocation's CPU cache misses.
 *
 * The cache costs no device memory: it is drained before a request fails to fit, and before a block is found empty. */
#ifndef BERTH_MEMORY_SUBALLOC_FREE_LIST_CACHE_H
#define BERTH_MEMORY_SUBALLOC_FREE_LIST_CACHE_H

#include "memory/handle/handle.h"
#include "offset/tlsf_core.h"

/* Larger allocations are not cached, since rounding them up to a size class would waste too much. */
#define MAX_CACHED_SIZE BERTH_KIB(64)
#define CACHE_LISTS 256U /* list 0 stays empty, and stands for none */
/* Items in each list. More would give more hits, but keep more free space from merging. */
#define CACHE_DEPTH 16U

/* The default pool rounds sizes up to a class, and has a list for each class. A named pool must fit all that its
 * budget allows, so it uses no classes: sizes are hashed to lists, and a list holds only the size that is its key. */
typedef struct free_list_cache {
    uint32_t total;     /* the sum of `counts` */
    uint32_t key_round; /* a size's key is (size + key_round) & key_mask */
    uint32_t key_mask;
    uint8_t counts[CACHE_LISTS];
    uint32_t keys[CACHE_LISTS];
    struct {
        uint64_t locations[CACHE_DEPTH];
        tlsf_id tokens[CACHE_DEPTH];
    } lists[CACHE_LISTS];
} free_list_cache;

/* Rounds a size of 1 to MAX_CACHED_SIZE up to its class, and returns the class's list. Classes are 16 B apart up to
 * 512 B. Above that there are 16 for each power of two. Rounding keeps any power-of-two alignment. */
FORCE_INLINE uint32_t size_class_of(uint64_t *size) {
    uint32_t shift = highest_bit((*size - 1) | 256) - 4;
    uint32_t steps = (uint32_t)((*size - 1) >> shift) + 1;
    *size = (uint64_t)steps << shift;
    return (shift - 4) * 16 + steps;
}

FORCE_INLINE uint32_t cache_key_of(const free_list_cache *cache, uint64_t size) {
    return ((uint32_t)size + cache->key_round) & cache->key_mask;
}

/* Returns the list for an allocation in a named pool. Returns 0 if it is too large, or padded beyond its key. */
FORCE_INLINE uint32_t exact_list_of(const free_list_cache *cache, uint64_t size, uint64_t padded_size) {
    bool keepable = padded_size <= MAX_CACHED_SIZE && cache_key_of(cache, size) == padded_size;
    return keepable ? (uint32_t)(padded_size ^ padded_size >> 8) % CACHE_LISTS : 0;
}

/* Caches a freed allocation. Returns false if its list is 0, is full, or holds another size. */
FORCE_INLINE bool cache_put(free_list_cache *cache, uint32_t list, uint64_t size, uint64_t location, tlsf_id token) {
    uint32_t count = cache->counts[list];
    uint32_t key = cache_key_of(cache, size);
    if (UNLIKELY(!list || count == CACHE_DEPTH || (cache->keys[list] != key && count)))
        return false;
    cache->keys[list] = key;
    cache->lists[list].locations[count] = location;
    cache->lists[list].tokens[count] = token;
    cache->counts[list] = (uint8_t)(count + 1);
    cache->total++;
    return true;
}

/* Takes the newest item of a list. Returns false if there is none, or its size or alignment does not match. */
FORCE_INLINE bool cache_take(free_list_cache *cache, uint32_t list, uint64_t size, uint64_t alignment,
                             uint64_t *location, tlsf_id *token) {
    uint32_t count = cache->counts[list];
    if (UNLIKELY(!count-- || cache->keys[list] != cache_key_of(cache, size)))
        return false;
    *location = cache->lists[list].locations[count];
    *token = cache->lists[list].tokens[count];
    if (UNLIKELY(padding_for(*location & LOCATION_OFFSET_MASK, alignment)))
        return false;
    cache->counts[list] = (uint8_t)count;
    cache->total--;
    return true;
}

/* Frees every cached item in TLSF. */
static inline void cache_drain(free_list_cache *cache, tlsf *space) {
    for (uint32_t list = 1; cache->total; list++)
        for (; cache->counts[list]; cache->total--)
            tlsf_release(space, cache->lists[list].tokens[--cache->counts[list]]);
}

#endif
