/* Blocking copies between the host and device memory, one at a time, through two small staging buffers that are made
 * on first use. Nothing here logs a driver's failure: the caller names the resource. */
#ifndef BERTH_MEMORY_CONTEXT_COPIER_H
#define BERTH_MEMORY_CONTEXT_COPIER_H

#include "memory/context/staging.h"

typedef struct copier {
    lock mutex; /* taken before the block manager's, and with no shard's held */
    staging_buffer upload;
    staging_buffer readback;
    own_list list;
} copier;

/* Reads into `out` if it is set, else writes `in` if that is, else fills with `fill`. */
typedef struct host_copy {
    uint8_t *out;
    const uint8_t *in;
    uint8_t fill;
} host_copy;

/* Some bytes of a block or of a buffer, or of both if the buffer is in the block. */
typedef struct byte_range {
    memory_block *block;
    uint64_t block_offset;
    bool is_buffer;
    uint64_t buffer; /* 0 if the buffer does not allow the copy */
    uint64_t buffer_offset;
    uint64_t size;
} byte_range;

#define FILL_NEW 0xCD
#define FILL_FREED 0xDD

/* A fill maps where it can, and other traffic goes by the GPU where it can. BERTH_ERROR_UNSUPPORTED if neither can. */
berth_status berth__copier_bytes(berth_manager *gpu, const byte_range *range, host_copy flow);
/* Of a new texture, which ends in BERTH_USE_GENERAL. */
berth_status berth__copier_zero_texture(berth_manager *gpu, const resource_info *resource);

/* These two record into the caller's list. The first fills every texel from the start of `source`. */
void berth__copy_over_texture(berth_manager *gpu, void *list, const staging_buffer *source, uint64_t native,
                              const berth_texture_shape *shape);
berth_status berth__copier_poison_target(berth_manager *gpu, void *list, uint64_t native,
                                         const berth_texture_shape *shape);

void berth__copier_trim(berth_manager *gpu);

#endif
