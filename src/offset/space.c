/* Creates and frees the objects of the public offset allocators, and logs their failed allocations. */
#include "offset/space.h"

void *berth__space_allocate(berth_host_memory memory, berth_log log, uint64_t size, size_t bytes,
                            berth_status *status) {
    host_callbacks callbacks;
    *status = berth__host_init(&callbacks, memory, log);
    if (*status == BERTH_OK && !size)
        *status = REFUSE(&callbacks, "an offset allocator needs a size above 0 that fits in 64 bits");
    if (*status != BERTH_OK)
        return NULL;
    host_callbacks *created = berth__host_allocate_zeroed(&callbacks, bytes, CACHE_LINE);
    if (created)
        *created = callbacks;
    else
        *status = BERTH_ERROR_OUT_OF_HOST_MEMORY;
    return created;
}

void berth__space_free(void *space, size_t bytes) {
    host_callbacks callbacks = *(host_callbacks *)space;
    berth__host_free(&callbacks, space, bytes);
}

berth_status berth__space_refuse(const host_callbacks *callbacks, const char *noun, uint64_t size,
                                 berth_space_stats stats) {
    if (!size)
        return REFUSE(callbacks, "a range needs a size above 0");
    return FAIL(callbacks, BERTH_ERROR_FULL, "the %s is full: %s asked, %s free of %s, and the largest range is %s",
                noun, BYTES(size), BYTES(stats.free_bytes), BYTES(stats.size), BYTES(stats.largest_free_range));
}
