/* Gives an allocation contents that no other has, and checks them. */
#ifndef BERTH_TOOLS_REPLAY_PATTERN_H
#define BERTH_TOOLS_REPLAY_PATTERN_H

#include <berth/berth.h>

typedef enum pattern_storage {
    PATTERN_IN_RAW,
    PATTERN_IN_BUFFER,
    PATTERN_IN_TEXTURE,
} pattern_storage;

typedef struct pattern {
    pattern_storage storage;
    uint64_t handle;
    uint64_t size; /* unused for a texture, where the pattern fills every subresource */
    uint64_t seed;
} pattern;

/* Generates the pattern's bytes from `position`, which is a multiple of 8. */
void pattern_make(uint64_t seed, uint64_t position, void *bytes, uint64_t size);

berth_status pattern_write(berth_manager *gpu, const pattern *self);
/* Counts the bytes that are not as they were written. */
berth_status pattern_check(berth_manager *gpu, const pattern *self, uint64_t *wrong_bytes);

berth_status pattern_destroy_storage(berth_manager *gpu, const pattern *self);

#endif
