/* Copies from one resource to another, which take their turn among the transfers. */
#ifndef BERTH_TRANSFER_MOVE_H
#define BERTH_TRANSFER_MOVE_H

#include "transfer/transfers.h"

/* Of all of a buffer to one like it; or of those of a texture's mips that have been written, to mips of the same size
 * in a new texture. Both textures are left in the state that the first was in. */
typedef struct resource_copy {
    uint64_t from;
    uint64_t to;
    uint32_t from_mip;
    uint32_t to_mip;
    uint32_t mips; /* 0 is all */
} resource_copy;

/* Submits them as a batch of their own, after the open one; the transfers' lock is held, as it has been since they were
 * found live. Slices pass through `scratch`, a buffer as large as all of them. */
berth_status berth__transfers_copy(berth_manager *gpu, transfer_module *transfers, const resource_copy *copies,
                                   uint32_t count, berth_buffer scratch);

#endif
