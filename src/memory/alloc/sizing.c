#include "memory/alloc/sizing.h"

/* Each block adds this fraction to its arena. That bounds the unused end of the newest block, while the count of blocks
 * grows only with the logarithm of the total. */
#define GROWTH_DIVISOR 24
#define MOST_BLOCK_SIZE BERTH_MIB(256)
#define BLOCKS_IN_SMALL_HEAP 16
#define MOST_BUFFER_ROUNDING 256

bool berth_arena_is_roomy(const arena *spans) {
    return spans && spans->size - spans->live_bytes > spans->size / 6;
}

/* Staging comes and goes, and smaller blocks empty sooner. */
static uint64_t least_block_size(block_group group, uint64_t held) {
    return group == GROUP_HOST ? BERTH_MIB(2) : held < BERTH_MIB(8) ? BERTH_MIB(4) : BERTH_MIB(8);
}

static uint64_t size_by_use(const berth_device_info *info, fit shape, uint64_t held, uint64_t live) {
    /* `live` has no padding, and padding is not room. The arena is taken to have the same share as this request. */
    double padded_live = (double)live * (double)fit_footprint(shape) / (double)shape.size;
    uint64_t unused = padded_live < (double)held ? held - (uint64_t)padded_live : 0;
    /* An arena with much unused is not growing, but lacks one large hole; more to spare would only add to the waste. */
    uint64_t size = max_u64(subtract_or_zero(held / GROWTH_DIVISOR, unused / 2), least_block_size(shape.group, held));
    size =
        min_u64(size, min_u64(MOST_BLOCK_SIZE, info->heaps[info->types[shape.type].heap].size / BLOCKS_IN_SMALL_HEAP));
    /* Assets come in runs of one size, so a block holds a whole number of the one that asks. */
    return round_up(max_u64(round_down(size, fit_footprint(shape)), shape.size), BLOCK_UNIT);
}

/* Direct3D 12 rounds a heap up to its alignment, so the books should too. */
static block_wish wish_for_heap(const berth_device_info *info, fit shape, uint64_t least, uint64_t wanted) {
    uint64_t unit = 1;
    if (info->api == BERTH_API_D3D12)
        unit = shape.group == GROUP_WIDE ? D3D12_MULTISAMPLE_ALIGNMENT : D3D12_USUAL_ALIGNMENT;
    return (block_wish){
        .order = {.type = shape.type, .size = round_up(least, unit), .alignment = unit},
        .wanted = round_up(wanted, unit),
        .group = shape.group,
    };
}

block_wish berth_wish_for_shared(const berth_manager *gpu, fit shape, uint64_t held, uint64_t live) {
    uint64_t fixed_size = gpu->device.driver->config.block_size;
    uint64_t wanted = fixed_size ? max_u64(fixed_size, shape.size) : size_by_use(info_of(gpu), shape, held, live);
    return wish_for_heap(info_of(gpu), shape, shape.size, wanted);
}

block_wish berth_wish_for_dedicated(const berth_manager *gpu, const request *ask, fit shape) {
    /* A driver may round up the buffer that reaches raw bytes, so leave room for that unless the size was demanded. */
    bool exact =
        ask->memory->vulkan_next || ((ask->memory->flags & BERTH_MEMORY_DEDICATED) && !is_filled_as_buffer(gpu, ask));
    uint64_t size = round_up(ask->needs->size, exact ? 1 : MOST_BUFFER_ROUNDING);
    block_wish wish = wish_for_heap(info_of(gpu), shape, size, size);
    if (ask->resource)
        wish.order.size = wish.wanted = ask->needs->size;
    wish.order.resource = ask->resource;
    wish.order.extras = ask->memory;
    wish.dedicated = true;
    return wish;
}
