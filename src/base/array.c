#include "base/array.h"

#include <string.h>

#include "base/number.h"

#define FIRST_CAPACITY 16
#define MAX_ITEMS (1U << 30)

berth_status berth__array_grow(const host_callbacks *callbacks, void *items, uint32_t *capacity, uint64_t wanted,
                               size_t item_size) {
    if (wanted > MAX_ITEMS)
        return FAIL(callbacks, BERTH_ERROR_LIMIT, "a list of Berth's holds at most %u items", MAX_ITEMS);
    uint64_t larger = max_u64(max_u64(wanted, FIRST_CAPACITY), 2ULL * *capacity);
    void *made = berth__host_allocate(callbacks, larger * item_size, _Alignof(uint64_t));
    if (!made)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    void *old;
    memcpy(&old, items, sizeof old);
    if (old)
        memcpy(made, old, *capacity * item_size);
    berth__host_free(callbacks, old, (uint64_t)*capacity * item_size);
    memcpy(items, &made, sizeof made);
    *capacity = (uint32_t)larger;
    return BERTH_OK;
}

void berth__array_drop(void *items, uint32_t *count, uint32_t dropped, size_t item_size) {
    *count -= dropped;
    if (dropped && *count)
        memmove(items, (char *)items + dropped * item_size, *count * item_size);
}
