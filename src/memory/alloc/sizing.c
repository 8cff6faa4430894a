#include "memory/alloc/sizing.h"

/* Each block adds this fraction to its arena. That bounds the unused end of the newest block, while the count of blocks
 * grows only with the logarithm of the total. */
#define GROWTH_DIVISOR 24
#define MAX_BLOCK_SIZE BERTH_MIB(256)
#define BLOCKS_IN_SMALL_HEAP 16
#define MAX_BUFFER_ROUNDING 256

bool berth__arena_is_roomy(const tlsf_arena *arena) {
    return arena && arena->size - arena->live_bytes > arena->size / 6;
}

/* Staging comes and goes, and smaller blocks empty sooner. */
static uint64_t least_block_size(block_group group, uint64_t held) {
    return group == GROUP_HOST ? BERTH_MIB(2) : held < BERTH_MIB(8) ? BERTH_MIB(4) : BERTH_MIB(8);
}

static uint64_t size_by_use(const berth_device_info *info, padded_request padded, uint64_t held, uint64_t live) {
    /* `live` has no padding, and padding is not room. The arena is taken to have the same share as this request. */
    double padded_live = (double)live * (double)padded_footprint(padded) / (double)padded.size;
    uint64_t unused = padded_live < (double)held ? held - (uint64_t)padded_live : 0;
    /* An arena with much unused is not growing, but lacks one large hole; more to spare would only add to the waste. */
    uint64_t size = max_u64(subtract_or_zero(held / GROWTH_DIVISOR, unused / 2), least_block_size(padded.group, held));
    size =
        min_u64(size, min_u64(MAX_BLOCK_SIZE, info->heaps[info->types[padded.type].heap].size / BLOCKS_IN_SMALL_HEAP));
    /* Assets come in runs of one size, so a block holds a whole number of the one that asks. */
    return round_up(max_u64(round_down(size, padded_footprint(padded)), padded.size), BLOCK_UNIT);
}

/* Direct3D 12 rounds a heap up to its alignment, so the books should too. */
static block_request wish_for_heap(const berth_device_info *info, padded_request padded, uint64_t least,
                                   uint64_t wanted) {
    uint64_t unit = 1;
    if (info->api == BERTH_API_D3D12)
        unit = padded.group == GROUP_WIDE ? D3D12_MULTISAMPLE_ALIGNMENT : D3D12_DEFAULT_ALIGNMENT;
    return (block_request){
        .order = {.type = padded.type, .size = round_up(least, unit), .alignment = unit},
        .wanted = round_up(wanted, unit),
        .group = padded.group,
    };
}

block_request berth__shared_block_request(const berth_manager *gpu, padded_request padded, uint64_t held,
                                          uint64_t live) {
    uint64_t fixed_size = gpu->device.driver->config.block_size;
    uint64_t wanted = fixed_size ? max_u64(fixed_size, padded.size) : size_by_use(info_of(gpu), padded, held, live);
    return wish_for_heap(info_of(gpu), padded, padded.size, wanted);
}

block_request berth__dedicated_block_request(const berth_manager *gpu, const alloc_request *request,
                                             padded_request padded) {
    /* A driver may round up the buffer that reaches raw bytes, so leave room for that unless the size was demanded. */
    bool exact = request->memory->vulkan_next ||
                 ((request->memory->flags & BERTH_MEMORY_DEDICATED) && !is_filled_as_buffer(gpu, request));
    uint64_t size = round_up(request->needs->size, exact ? 1 : MAX_BUFFER_ROUNDING);
    block_request wanted = wish_for_heap(info_of(gpu), padded, size, size);
    if (request->resource)
        wanted.order.size = wanted.wanted = request->needs->size;
    wanted.order.resource = request->resource;
    wanted.order.extras = request->memory;
    wanted.dedicated = true;
    return wanted;
}
