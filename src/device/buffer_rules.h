/* The checks that apply to buffers, slices and a pool's buffer alike. */
#ifndef BERTH_DEVICE_BUFFER_RULES_H
#define BERTH_DEVICE_BUFFER_RULES_H

#include "device/backend.h"

#define SHADER_USAGE (BERTH_BUFFER_SHADER_READ | BERTH_BUFFER_SHADER_WRITE)
#define RAY_TRACING_USAGE (BERTH_BUFFER_BUILD_INPUT | BERTH_BUFFER_SCRATCH | BERTH_BUFFER_ACCELERATION)

/* The usages that need no device feature and imply no other usage. */
#define PLAIN_USAGE (BERTH_BUFFER_ADDRESS - 1U)

/* Returns `usage` with the usages that ray tracing implies. */
FORCE_INLINE uint32_t with_implied_usage(uint32_t usage) {
    return usage | (usage & RAY_TRACING_USAGE ? BERTH_BUFFER_ADDRESS : 0U) |
           (usage & BERTH_BUFFER_SCRATCH ? BERTH_BUFFER_SHADER_WRITE : 0U);
}

/* The slow path of check_buffer_limits. */
berth_status berth__check_buffer_limits(const backend *driver, uint64_t size, uint32_t usage, const char *name);

/* Checks a buffer's size and usage against the device. Logs its failure. */
FORCE_INLINE berth_status check_buffer_limits(const backend *driver, uint64_t size, uint32_t usage, const char *name) {
    if (LIKELY(size - 1 < driver->info.max_buffer_size && usage <= PLAIN_USAGE))
        return BERTH_OK;
    return berth__check_buffer_limits(driver, size, usage, name);
}

/* The fields that say what a buffer's elements are. */
typedef struct elements {
    uint64_t size;
    uint32_t stride;
    uint32_t count;
    berth_format format;
} elements;

/* Computes a missing size or stride, and checks that the device supports the format. Logs its failure. */
berth_status berth__elements_resolve(backend *driver, elements *shape, uint32_t usage, const char *name);

#endif
