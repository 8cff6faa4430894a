/* Pads a request for a memory type, and chooses the size of a new block. */
#ifndef BERTH_MEMORY_ALLOC_SIZING_H
#define BERTH_MEMORY_ALLOC_SIZING_H

#include "memory/alloc/place.h"

/* From this size up an allocation gets a dedicated block. Sharing would save few driver calls, and leave a large
 * hole. */
#define DEDICATED_SIZE BERTH_MIB(64)

/* Device memory up to this size goes in GROUP_SMALL. */
#define SMALL_SIZE BERTH_KIB(512)

/* The size of a shared block is a multiple of this. */
#define BLOCK_UNIT BERTH_KIB(64)

/* Up to this granularity, padding small images costs less than separate blocks for them would. */
#define CHEAP_GRANULARITY 1024

/* An image of fewer pages than this is small: padding it could waste over a quarter of its size. */
#define SMALL_IMAGE_PAGES 4

/* Whether Berth will fill the allocation through a temporary buffer that covers it. */
static inline bool is_filled_as_buffer(const berth_manager *gpu, const alloc_request *request) {
    return gpu->device.driver->config.fill_memory ||
           (!request->resource && (request->memory->flags & BERTH_MEMORY_ZEROED));
}

/* Makes the size and the alignment multiples of `unit`. */
static inline void pad_request(padded_request *padded, uint64_t unit) {
    padded->size = round_up(padded->size, unit);
    padded->alignment = common_alignment(padded->alignment, unit);
}

/* Returns the distance between such requests when they lie side by side. A driver's size need not be a multiple of
 * its alignment. */
static inline uint64_t padded_footprint(padded_request padded) {
    return round_up(padded.size, padded.alignment);
}

/* Pads a request for one memory type, and chooses its group.
 *
 * Whatever may be an image takes whole pages of the buffer-image granularity. So no buffer can share a page with it,
 * and no search has to look at neighbours. If the granularity is above CHEAP_GRANULARITY, small images are not padded,
 * and go in blocks without buffers instead.
 *
 * With `last_resort`, the result does not use GROUP_SMALL_IMAGES, and is not rounded up to a size class. */
static inline padded_request pad_for_type(const berth_manager *gpu, const alloc_request *request, uint32_t type,
                                          bool last_resort) {
    const berth_device_info *info = info_of(gpu);
    berth_kind kind = request->needs->kind;
    padded_request padded = {request->needs->size, request->needs->alignment, type, GROUP_HOST, 0};
    if (priority_group_of(request->memory))
        padded.group = GROUP_PRIORITY + priority_group_of(request->memory) - 1;
    else if (request->memory->intent == BERTH_INTENT_DEVICE)
        padded.group = padded.size <= SMALL_SIZE ? GROUP_SMALL : GROUP_LARGE;
    pad_request(&padded, info->kind_alignment[kind]);
    uint64_t page = info->granularity;
    bool is_small_image = kind != BERTH_KIND_BUFFER && kind != BERTH_KIND_ANY && padded.group == GROUP_SMALL &&
                          padded.size < SMALL_IMAGE_PAGES * page && padded.alignment < page;
    if (is_small_image && page > CHEAP_GRANULARITY && !last_resort && !is_filled_as_buffer(gpu, request))
        padded.group = GROUP_SMALL_IMAGES;
    else if (kind != BERTH_KIND_BUFFER)
        pad_request(&padded, page);
    /* A flush writes whole atoms, so they cannot be shared. */
    if (UNLIKELY(!type_is_coherent(info->types[type].flags)))
        pad_request(&padded, info->atom_size);
    /* The buffer that fills an allocation must not alias its neighbours. */
    if (is_filled_as_buffer(gpu, request))
        pad_request(&padded, info->kind_alignment[BERTH_KIND_BUFFER]);
    if (info->api == BERTH_API_D3D12 && !request->memory->intent &&
        (padded.alignment > D3D12_DEFAULT_ALIGNMENT || request->needs->multisampled))
        padded.group = GROUP_MSAA;
    if (!last_resort && padded.size <= MAX_CACHED_SIZE && is_power_of_two(padded.alignment))
        padded.cache_list = size_class_of(&padded.size);
    return padded;
}

/* Describes a new shared block for a request that did not fit in `reserved` bytes, of which `live` are in use. */
block_request berth__size_shared(const berth_manager *gpu, padded_request padded, uint64_t reserved, uint64_t live);
/* Whether an arena, which may be null, has so much free space that using it for the other size group beats a new
 * block. */
bool berth__arena_is_sparse(const tlsf_arena *arena);
/* Describes a block for this request alone. */
block_request berth__size_dedicated(const berth_manager *gpu, const alloc_request *request, padded_request padded);

#endif
