/* Getting bytes into and out of resources. Each call here submits to the graphics queue and blocks until the copy is
 * done, so they suit loading, tools and tests. They come after earlier work on that queue; no other queue may be using
 * the resource. Memory that the GPU cannot copy into or out of is mapped instead. */
#ifndef BERTH_TRANSFER_H
#define BERTH_TRANSFER_H

#include <berth/resource.h>

BERTH_API berth_status berth_buffer_write(berth_manager *gpu, berth_buffer buffer, uint64_t offset, const void *data,
                                          uint64_t size);
BERTH_API berth_status berth_buffer_read(berth_manager *gpu, berth_buffer buffer, uint64_t offset, void *data,
                                         uint64_t size);

/* One whole layer of one mip, of berth_texture_mip_size bytes. It ends in the GENERAL layout or the COMMON state, and
 * must start there too, except that Vulkan writes over any layout. Not for multisampled textures. */
BERTH_API berth_status berth_texture_write(berth_manager *gpu, berth_texture texture, uint32_t mip, uint32_t layer,
                                           const void *data, uint64_t size);
BERTH_API berth_status berth_texture_read(berth_manager *gpu, berth_texture texture, uint32_t mip, uint32_t layer,
                                          void *data, uint64_t size);

/* The bytes of a raw allocation, through a buffer placed over them for the length of the call. That aliases whatever
 * the engine put there; on Direct3D 12 it also aliases textures that share a 64 KiB page with it.
 * BERTH_ERROR_UNSUPPORTED if its memory takes no buffer. */
BERTH_API berth_status berth_allocation_write(berth_manager *gpu, berth_allocation allocation, uint64_t offset,
                                              const void *data, uint64_t size);
BERTH_API berth_status berth_allocation_read(berth_manager *gpu, berth_allocation allocation, uint64_t offset,
                                             void *data, uint64_t size);

#endif
