/* Chooses the sizes of new blocks. */
#include "memory/alloc/sizing.h"

/* Each block adds this fraction to its arena. That bounds the unused end of the newest block, while the count of blocks
 * grows only with the logarithm of the total. */
#define GROWTH_DIVISOR 24
/* Growth stops here: a larger block would save few driver calls, and would seldom become empty. */
#define MAX_BLOCK_SIZE BERTH_MIB(256)
/* A block grows to at most this fraction of its heap, so that a small heap can serve several groups. */
#define BLOCKS_IN_SMALL_HEAP 16
/* The most that a driver is expected to round a buffer's size up to. */
#define MAX_BUFFER_ROUNDING 256

/* An arena with more than this fraction free takes requests of the other size, since mixing sizes then wastes less than
 * a new block would. */
#define SPARSE_DIVISOR 6

bool berth__arena_is_sparse(const tlsf_arena *arena) {
    return arena && arena->size - arena->live_bytes > arena->size / SPARSE_DIVISOR;
}

/* Staging memory is short-lived, and smaller blocks become empty sooner. */
static uint64_t min_block_size(block_group group, uint64_t reserved) {
    return group == GROUP_HOST ? BERTH_MIB(2) : reserved < BERTH_MIB(8) ? BERTH_MIB(4) : BERTH_MIB(8);
}

static uint64_t size_by_use(const berth_device_info *info, padded_request padded, uint64_t reserved, uint64_t live) {
    /* `live` leaves out padding, which is not free space. Assume that the arena has the same share of it as this
     * request. */
    double padded_live = (double)live * (double)padded_footprint(padded) / (double)padded.size;
    uint64_t unused = padded_live < (double)reserved ? reserved - (uint64_t)padded_live : 0;
    /* An arena with much free space is not growing; it only lacks one large hole. A large block would add to the
     * waste. */
    uint64_t size =
        max_u64(subtract_or_zero(reserved / GROWTH_DIVISOR, unused / 2), min_block_size(padded.group, reserved));
    uint64_t heap_size = info->heaps[info->types[padded.type].heap].size;
    size = min_u64(size, min_u64(MAX_BLOCK_SIZE, heap_size / BLOCKS_IN_SMALL_HEAP));
    /* Assets often come in runs of one size, so the block holds a whole number of this request. */
    return round_up(max_u64(round_down(size, padded_footprint(padded)), padded.size), BLOCK_UNIT);
}

/* Direct3D 12 rounds a heap's size up to its alignment. The request does too, so that the budget counts the real
 * size. */
static block_request request_for(const berth_device_info *info, padded_request padded, uint64_t min_size,
                                 uint64_t preferred) {
    uint64_t unit = 1;
    if (info->api == BERTH_API_D3D12)
        unit = padded.group == GROUP_MSAA ? D3D12_MULTISAMPLE_ALIGNMENT : D3D12_DEFAULT_ALIGNMENT;
    block_desc desc = {.type = padded.type, .size = round_up(min_size, unit), .alignment = unit};
    return (block_request){desc, round_up(preferred, unit), .group = padded.group};
}

block_request berth__size_shared(const berth_manager *gpu, padded_request padded, uint64_t reserved, uint64_t live) {
    uint64_t fixed_size = gpu->device.driver->config.block_size;
    uint64_t size = fixed_size ? max_u64(fixed_size, padded.size) : size_by_use(info_of(gpu), padded, reserved, live);
    return request_for(info_of(gpu), padded, padded.size, size);
}

block_request berth__size_dedicated(const berth_manager *gpu, const alloc_request *request, padded_request padded) {
    /* A driver may round up the size of a buffer over raw memory. Leave space for that, unless the engine needs the
     * exact size. */
    bool exact = request->memory->vulkan_next ||
                 ((request->memory->flags & BERTH_MEMORY_DEDICATED) && !is_filled_as_buffer(gpu, request));
    uint64_t size = round_up(request->needs->size, exact ? 1 : MAX_BUFFER_ROUNDING);
    block_request new_block = request_for(info_of(gpu), padded, size, size);
    if (request->resource)
        new_block.desc.size = new_block.preferred_size = request->needs->size;
    new_block.desc.resource = request->resource;
    new_block.desc.extras = request->memory;
    new_block.dedicated = true;
    return new_block;
}
