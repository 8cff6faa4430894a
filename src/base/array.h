/* Arrays that grow, and keep their room. All zero is empty. */
#ifndef BERTH_BASE_ARRAY_H
#define BERTH_BASE_ARRAY_H

#include "base/host.h"

#define ARRAY_OF(type)     \
    struct {               \
        type *items;       \
        uint32_t count;    \
        uint32_t capacity; \
    }

/* `items` is the address of the pointer. */
berth_status berth__array_grow(const host_callbacks *callbacks, void *items, uint32_t *capacity, uint64_t wanted,
                               size_t item_size);

/* NOLINTBEGIN(bugprone-sizeof-expression): the items may be pointers */

/* Makes room for that many more. */
#define ARRAY_RESERVE(callbacks, array, more)                                                                   \
    (LIKELY((array)->count + (uint64_t)(more) <= (array)->capacity)                                             \
         ? BERTH_OK                                                                                             \
         : berth__array_grow(callbacks, &(array)->items, &(array)->capacity, (array)->count + (uint64_t)(more), \
                             sizeof *(array)->items))

#define ARRAY_FREE(callbacks, array) \
    berth__host_free(callbacks, (array)->items, (uint64_t)(array)->capacity * sizeof *(array)->items)

#define ARRAY_DROP_FIRST(array, dropped) \
    berth__array_drop((array)->items, &(array)->count, dropped, sizeof *(array)->items)

/* NOLINTEND(bugprone-sizeof-expression) */

/* There is room. */
#define ARRAY_PUSH(array) (array)->items[(array)->count++]

void berth__array_drop(void *items, uint32_t *count, uint32_t dropped, size_t item_size);

#endif
