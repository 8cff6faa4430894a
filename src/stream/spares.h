/* Host memory for answers, kept for the next ones so that a steady stream allocates none. Sizes are at most a tile. */
#ifndef BERTH_STREAM_SPARES_H
#define BERTH_STREAM_SPARES_H

#include "base/host.h"
#include "base/number.h"

#define SPARE_CLASSES 17

/* A list for each power of two, linked through the first bytes. All zero is empty. */
typedef struct spares {
    void *lists[SPARE_CLASSES];
    uint64_t bytes;
} spares;

static inline uint32_t spare_class(uint32_t size) {
    return highest_bit((size - 1) | 15) + 1;
}

static inline uint32_t spare_size(uint32_t size) {
    return 1U << spare_class(size);
}

/* Null if there is none. */
static inline void *spares_take(spares *kept, uint32_t size) {
    void **taken = kept->lists[spare_class(size)];
    if (taken) {
        kept->lists[spare_class(size)] = *taken;
        kept->bytes -= spare_size(size);
    }
    return taken;
}

static inline void spares_keep(spares *kept, void *memory, uint32_t size) {
    *(void **)memory = kept->lists[spare_class(size)];
    kept->lists[spare_class(size)] = memory;
    kept->bytes += spare_size(size);
}

static inline void spares_free(spares *kept, const host_callbacks *callbacks) {
    for (uint32_t size = 16; kept->bytes; size *= 2)
        for (void *memory; (memory = spares_take(kept, size));)
            berth__host_free(callbacks, memory, size);
}

#endif
