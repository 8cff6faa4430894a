#include "base/array.h"

#include <string.h>

#include "base/number.h"

#define FIRST_CAPACITY 16
#define MOST_ITEMS (1U << 30)

berth_status berth_array_grow(const host *engine, void *items, uint32_t *capacity, uint64_t wanted, size_t item_size) {
    if (wanted > MOST_ITEMS)
        return FAIL(engine, BERTH_ERROR_LIMIT, "a list of Berth's holds at most %u items", MOST_ITEMS);
    uint64_t larger = max_u64(max_u64(wanted, FIRST_CAPACITY), 2ULL * *capacity);
    void *made = berth_host_allocate(engine, larger * item_size, _Alignof(uint64_t));
    if (!made)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    void *old;
    memcpy(&old, items, sizeof old);
    if (old)
        memcpy(made, old, *capacity * item_size);
    berth_host_free(engine, old, (uint64_t)*capacity * item_size);
    memcpy(items, &made, sizeof made);
    *capacity = (uint32_t)larger;
    return BERTH_OK;
}

void berth_array_drop(void *items, uint32_t *count, uint32_t dropped, size_t item_size) {
    *count -= dropped;
    if (dropped && *count)
        memmove(items, (char *)items + dropped * item_size, *count * item_size);
}
