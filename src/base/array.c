/* Grows and shrinks the arrays of array.h. */
#include "base/array.h"

#include <string.h>

/* Skips the first few doublings, at the cost of a few unused items. */
#define FIRST_CAPACITY 16

/* Keeps a doubled capacity within 32 bits. */
#define MAX_ITEMS (1U << 30)

berth_status berth__array_grow(const host_callbacks *callbacks, void *items, uint32_t *capacity, uint64_t wanted,
                               size_t item_size) {
    if (wanted > MAX_ITEMS)
        return FAIL(callbacks, BERTH_ERROR_LIMIT, "a list of Berth's holds at most %u items", MAX_ITEMS);
    uint64_t larger = max_u64(max_u64(wanted, FIRST_CAPACITY), 2ULL * *capacity);
    void *grown = berth__host_allocate(callbacks, larger * item_size, _Alignof(uint64_t));
    if (!grown)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    void *old;
    memcpy(&old, items, sizeof old);
    if (old)
        memcpy(grown, old, *capacity * item_size);
    berth__host_free(callbacks, old, (uint64_t)*capacity * item_size);
    memcpy(items, &grown, sizeof grown);
    *capacity = (uint32_t)larger;
    return BERTH_OK;
}

void berth__array_drop(void *items, uint32_t *count, uint32_t dropped, size_t item_size) {
    assert(dropped <= *count);
    *count -= dropped;
    if (dropped && *count)
        memmove(items, (char *)items + dropped * item_size, *count * item_size);
}
