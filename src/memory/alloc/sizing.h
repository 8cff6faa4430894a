/* How a request is padded in a memory type, and how large a block is bought for it. */
#ifndef BERTH_MEMORY_ALLOC_SIZING_H
#define BERTH_MEMORY_ALLOC_SIZING_H

#include "device/d3d12_rules.h"
#include "memory/alloc/place.h"

/* From here up an allocation has a block to itself: sharing would save no driver call worth the hole that it leaves. */
#define DEDICATED_SIZE BERTH_MIB(64)

#define SMALL_SIZE BERTH_KIB(512)

/* Shared blocks are bought in multiples of this. */
#define BLOCK_UNIT BERTH_KIB(64)

/* Up to here, padding small images costs less than blocks of their own would. */
#define CHEAP_GRANULARITY 1024

static inline bool is_filled_as_buffer(const berth_manager *gpu, const alloc_request *request) {
    return gpu->device.driver->config.fill_memory ||
           (!request->resource && (request->memory->flags & BERTH_MEMORY_ZEROED));
}

static inline void pad_request(padded_request *padded, uint64_t unit) {
    padded->size = round_up(padded->size, unit);
    padded->alignment = common_alignment(padded->alignment, unit);
}

/* What each of a run of such requests takes of a block: a driver's size need not be a multiple of its alignment. */
static inline uint64_t padded_footprint(padded_request padded) {
    return round_up(padded.size, padded.alignment);
}

/* Whatever may be an image takes whole pages of the granularity, so that no buffer can come to share one and no search
 * has to look at neighbours. Small images keep their size instead, in blocks without buffers. A `last_resort` fit does
 * not count on those, nor round up to a size class. */
static inline padded_request pad_for_type(const berth_manager *gpu, const alloc_request *request, uint32_t type,
                                          bool last_resort) {
    const berth_device_info *info = info_of(gpu);
    berth_kind kind = request->needs->kind;
    padded_request padded = {request->needs->size, request->needs->alignment, type, GROUP_HOST, 0};
    if (request->memory->intent == BERTH_INTENT_DEVICE)
        padded.group = rank_of(request->memory)    ? GROUP_RANKED + rank_of(request->memory) - 1
                       : padded.size <= SMALL_SIZE ? GROUP_SMALL
                                                   : GROUP_LARGE;
    pad_request(&padded, info->kind_alignment[kind]);
    if (kind != BERTH_KIND_BUFFER) {
        uint64_t page = info->granularity;
        if (!last_resort && !is_filled_as_buffer(gpu, request) && kind != BERTH_KIND_ANY &&
            padded.group == GROUP_SMALL && page > CHEAP_GRANULARITY && padded.size < 4 * page &&
            padded.alignment < page)
            padded.group = GROUP_SMALL_IMAGES;
        else
            pad_request(&padded, page);
    }
    /* A flush writes whole atoms, so they cannot be shared. */
    if (UNLIKELY(!type_is_coherent(info->types[type].flags)))
        pad_request(&padded, info->atom_size);
    /* The buffer that fills an allocation must not alias its neighbours. */
    if (is_filled_as_buffer(gpu, request))
        pad_request(&padded, info->kind_alignment[BERTH_KIND_BUFFER]);
    if (info->api == BERTH_API_D3D12 && !request->memory->intent &&
        (padded.alignment > D3D12_DEFAULT_ALIGNMENT || request->needs->multisampled))
        padded.group = GROUP_WIDE;
    if (!last_resort && padded.size <= MAX_CACHED_SIZE && is_power_of_two(padded.alignment))
        padded.cache_list = size_class_of(&padded.size);
    return padded;
}

/* The block to buy for a request that found no room in `held` bytes, of which `live` are in use. */
block_request berth__shared_block_request(const berth_manager *gpu, padded_request padded, uint64_t held,
                                          uint64_t live);
/* Whether so much of `block ranges` is unused that it should take in the other size, sooner than a block be bought. */
bool berth__arena_is_roomy(const tlsf_arena *arena);
block_request berth__dedicated_block_request(const berth_manager *gpu, const alloc_request *request,
                                             padded_request padded);

#endif
