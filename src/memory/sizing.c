#include "memory/sizing.h"

/* Each block adds this fraction to its arena. That bounds the unused end of the newest block, while the count of blocks
 * grows only with the logarithm of the total. */
#define GROWTH_DIVISOR 24
#define FIRST_BLOCK_SIZE BERTH_MIB(4)
#define LEAST_BLOCK_SIZE BERTH_MIB(8)
#define MOST_BLOCK_SIZE BERTH_MIB(256)
#define BLOCKS_IN_SMALL_HEAP 16
#define BLOCK_UNIT BERTH_KIB(64)

bool berth_arena_is_roomy(const arena *spans) {
    return spans && spans->size - spans->live_bytes > spans->size / 4;
}

static uint64_t size_by_use(const berth_device_info *info, fit shape, const arena *spans) {
    uint64_t held = spans ? spans->size : 0;
    uint64_t unused = spans ? held - spans->live_bytes : 0;
    /* An arena with much unused is not growing, but lacks one large hole; more to spare would only add to the waste. */
    uint64_t size = subtract_or_zero(held / GROWTH_DIVISOR, unused / 2);
    size = max_u64(size, held < LEAST_BLOCK_SIZE ? FIRST_BLOCK_SIZE : LEAST_BLOCK_SIZE);
    size =
        min_u64(size, min_u64(MOST_BLOCK_SIZE, info->heaps[info->types[shape.type].heap].size / BLOCKS_IN_SMALL_HEAP));
    /* Assets come in runs of one size, so a block holds a whole number of the one that asks. */
    return round_up(max_u64(round_down(size, round_up(shape.size, shape.alignment)), shape.size), BLOCK_UNIT);
}

/* Direct3D 12 rounds a heap up, so the books should too. */
static uint64_t whole_heap_size(const berth_device_info *info, uint64_t size) {
    return info->api == BERTH_API_D3D12 ? round_up(size, D3D12_USUAL_ALIGNMENT) : size;
}

block_wish berth_wish_for_shared(const berth_manager *gpu, fit shape, const arena *spans) {
    const berth_device_info *info = info_of(gpu);
    uint64_t fixed_size = gpu->device.driver->config.block_size;
    uint64_t wanted = fixed_size ? max_u64(fixed_size, shape.size) : size_by_use(info, shape, spans);
    return (block_wish){
        .order = {.type = shape.type, .size = whole_heap_size(info, shape.size), .alignment = shape.alignment},
        .wanted = whole_heap_size(info, wanted),
        .group = shape.group,
    };
}

block_wish berth_wish_for_dedicated(const berth_manager *gpu, const request *ask, fit shape) {
    uint64_t size = ask->resource ? ask->needs->size : whole_heap_size(info_of(gpu), ask->needs->size);
    return (block_wish){
        .order = {shape.type, size, shape.alignment, ask->resource, ask->memory},
        .wanted = size,
        .group = shape.group,
        .dedicated = true,
    };
}
