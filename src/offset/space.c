#include "offset/space.h"

void *berth_space_allocate(berth_host_memory memory, berth_log log, uint64_t size, size_t bytes, berth_status *status) {
    host engine;
    *status = berth_host_init(&engine, memory, log);
    if (*status == BERTH_OK && !size)
        *status = REFUSE(&engine, "an offset allocator needs a size above 0 that fits in 64 bits");
    if (*status != BERTH_OK)
        return NULL;
    host *made = berth_host_allocate_zeroed(&engine, bytes, CACHE_LINE);
    if (made)
        *made = engine;
    else
        *status = BERTH_ERROR_OUT_OF_HOST_MEMORY;
    return made;
}

void berth_space_free(void *space, size_t bytes) {
    host engine = *(host *)space;
    berth_host_free(&engine, space, bytes);
}

berth_status berth_space_refuse(const host *engine, const char *noun, uint64_t size, berth_space_stats stats) {
    if (!size)
        return REFUSE(engine, "a range needs a size above 0");
    return FAIL(engine, BERTH_ERROR_FULL, "the %s is full: %s asked, %s free of %s, and the largest range is %s", noun,
                BYTES(size), BYTES(stats.free_bytes), BYTES(stats.size), BYTES(stats.largest_free_range));
}
