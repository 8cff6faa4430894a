/* Growable arrays. They never give capacity back, so a steady frame allocates nothing. They take no lock. */
#ifndef BERTH_BASE_ARRAY_H
#define BERTH_BASE_ARRAY_H

#include "base/host.h"

/* The type of an array. All zeros is empty, and count <= capacity always. */
#define ARRAY_OF(type)     \
    struct {               \
        type *items;       \
        uint32_t count;    \
        uint32_t capacity; \
    }

/* The slow path of ARRAY_RESERVE: reallocates for at least `wanted` items. `items` is the address of the array's
 * pointer. If it fails, it logs and leaves the array as it was. */
berth_status berth__array_grow(const host_callbacks *callbacks, void *items, uint32_t *capacity, uint64_t wanted,
                               size_t item_size);

/* NOLINTBEGIN(bugprone-sizeof-expression): the items may be pointers */

/* Ensures capacity for `more` further items, and yields a berth_status. Pointers to items may become invalid. */
#define ARRAY_RESERVE(callbacks, array, more)                                                                   \
    (LIKELY((array)->count + (uint64_t)(more) <= (array)->capacity)                                             \
         ? BERTH_OK                                                                                             \
         : berth__array_grow(callbacks, &(array)->items, &(array)->capacity, (array)->count + (uint64_t)(more), \
                             sizeof *(array)->items))

/* Frees the items, and leaves the array's fields dangling. */
#define ARRAY_FREE(callbacks, array) \
    berth__host_free(callbacks, (array)->items, (uint64_t)(array)->capacity * sizeof *(array)->items)

/* Removes the first `dropped` items, and keeps the order of the others. */
#define ARRAY_DROP_FIRST(array, dropped) \
    berth__array_drop((array)->items, &(array)->count, dropped, sizeof *(array)->items)

/* NOLINTEND(bugprone-sizeof-expression) */

/* Appends an item, and yields it to assign to. The capacity must have been reserved. */
#define ARRAY_PUSH(array) (array)->items[(array)->count++]

/* Implements ARRAY_DROP_FIRST. */
void berth__array_drop(void *items, uint32_t *count, uint32_t dropped, size_t item_size);

#endif
