/* How a request is padded in a memory type, and how large a block is bought for it. */
#ifndef BERTH_MEMORY_SIZING_H
#define BERTH_MEMORY_SIZING_H

#include "device/d3d12_rules.h"
#include "memory/alloc/place.h"

/* From here up an allocation has a block to itself: sharing would save no driver call worth the hole that it leaves. */
#define DEDICATED_SIZE BERTH_MIB(64)

#define SMALL_SIZE BERTH_KIB(512)

/* Shared blocks are bought in multiples of this. */
#define BLOCK_UNIT BERTH_KIB(64)

/* Up to here, padding small images costs less than blocks of their own would. */
#define CHEAP_GRANULARITY 1024

static inline bool is_filled_as_buffer(const berth_manager *gpu, const request *ask) {
    return gpu->device.driver->config.fill_memory || (!ask->resource && (ask->memory->flags & BERTH_MEMORY_ZEROED));
}

static inline void fit_pad(fit *shape, uint64_t unit) {
    shape->size = round_up(shape->size, unit);
    shape->alignment = common_alignment(shape->alignment, unit);
}

/* What each of a run of such requests takes of a block: a driver's size need not be a multiple of its alignment. */
static inline uint64_t fit_footprint(fit shape) {
    return round_up(shape.size, shape.alignment);
}

/* Whatever may be an image takes whole pages of the granularity, so that no buffer can come to share one and no search
 * has to look at neighbours. Small images keep their size instead, in blocks without buffers. A `last_resort` fit does
 * not count on those, nor round up to a size class. */
static inline fit fit_in_type(const berth_manager *gpu, const request *ask, uint32_t type, bool last_resort) {
    const berth_device_info *info = info_of(gpu);
    berth_kind kind = ask->needs->kind;
    fit shape = {ask->needs->size, ask->needs->alignment, type, GROUP_HOST, 0};
    if (ask->memory->intent == BERTH_INTENT_DEVICE)
        shape.group = rank_of(ask->memory)       ? GROUP_RANKED + rank_of(ask->memory) - 1
                      : shape.size <= SMALL_SIZE ? GROUP_SMALL
                                                 : GROUP_LARGE;
    fit_pad(&shape, info->kind_alignment[kind]);
    if (kind != BERTH_KIND_BUFFER) {
        uint64_t page = info->granularity;
        if (!last_resort && !is_filled_as_buffer(gpu, ask) && kind != BERTH_KIND_ANY && shape.group == GROUP_SMALL &&
            page > CHEAP_GRANULARITY && shape.size < 4 * page && shape.alignment < page)
            shape.group = GROUP_SMALL_IMAGES;
        else
            fit_pad(&shape, page);
    }
    /* A flush writes whole atoms, so they cannot be shared. */
    if (UNLIKELY(!type_is_coherent(info->types[type].flags)))
        fit_pad(&shape, info->atom_size);
    /* The buffer that fills an allocation must not alias its neighbours. */
    if (is_filled_as_buffer(gpu, ask))
        fit_pad(&shape, info->kind_alignment[BERTH_KIND_BUFFER]);
    if (info->api == BERTH_API_D3D12 && !ask->memory->intent &&
        (shape.alignment > D3D12_USUAL_ALIGNMENT || ask->needs->multisampled))
        shape.group = GROUP_WIDE;
    if (!last_resort && shape.size <= RECENT_MOST_SIZE && is_power_of_two(shape.alignment))
        shape.recent_list = size_class_of(&shape.size);
    return shape;
}

/* The block to buy for a request that found no room in `held` bytes, of which `live` are in use. */
block_wish berth_wish_for_shared(const berth_manager *gpu, fit shape, uint64_t held, uint64_t live);
/* Whether so much of `spans` is unused that it should take in the other size, sooner than a block be bought. */
bool berth_arena_is_roomy(const arena *spans);
block_wish berth_wish_for_dedicated(const berth_manager *gpu, const request *ask, fit shape);

#endif
