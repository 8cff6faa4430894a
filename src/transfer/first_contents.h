/* The `data` of a description: the one place where the resource layer calls a later one. */
#ifndef BERTH_TRANSFER_FIRST_CONTENTS_H
#define BERTH_TRANSFER_FIRST_CONTENTS_H

#include <berth/resource.h>

/* If they fail, they destroy the new resource and clear its handle. One that `is_placed` may lie over bytes in use. */
berth_status berth_upload_first_bytes(berth_manager *gpu, berth_buffer *buffer, const void *data, bool is_placed);
berth_status berth_upload_first_texels(berth_manager *gpu, berth_texture *texture, const void *data, uint64_t size);

#endif
