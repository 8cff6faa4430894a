#include <berth/blocks.h>
#include <berth/linear.h>
#include <berth/pack.h>
#include <berth/ring.h>
#include <berth/tlsf.h>

#include "check.h"

int main(void) {
    berth_tlsf *space;
    berth_range range;
    MUST(berth_tlsf_create(&(berth_tlsf_desc){.size = 1ULL << 33}, &space));
    MUST(berth_tlsf_alloc(space, 1200, 12, &range));
    CHECK(range.offset % 12 == 0 && berth_tlsf_stats(space).used_ranges == 1);
    MUST(berth_tlsf_free(space, range));
    CHECK(berth_tlsf_free(space, range) == BERTH_ERROR_INVALID_HANDLE);
    berth_tlsf_destroy(space);

    berth_linear *linear;
    berth_marker marker;
    uint64_t offset;
    MUST(berth_linear_create(&(berth_linear_desc){.size = 100}, &linear));
    MUST(berth_linear_mark(linear, &marker));
    MUST(berth_linear_alloc(linear, 100, 0, &offset));
    MUST(berth_linear_rewind(linear, marker));
    CHECK(berth_linear_stats(linear).free_bytes == 100);
    berth_linear_destroy(linear);

    berth_ring *ring;
    MUST(berth_ring_create(&(berth_ring_desc){.size = 100}, &ring));
    MUST(berth_ring_alloc(ring, 60, 0, &offset));
    MUST(berth_ring_fence(ring, 1));
    CHECK(berth_ring_alloc(ring, 60, 0, &offset) == BERTH_ERROR_FULL);
    berth_ring_retire(ring, 1);
    MUST(berth_ring_alloc(ring, 60, 0, &offset));
    berth_ring_destroy(ring);

    berth_blocks *blocks;
    MUST(berth_blocks_create(&(berth_blocks_desc){.block_size = 48, .block_count = 10}, &blocks));
    MUST(berth_blocks_alloc(blocks, 3, &range));
    CHECK(berth_blocks_stats(blocks).used_bytes == 144);
    berth_blocks_destroy(blocks);

    berth_lifetime lifetimes[] = {{.lower = 0, .upper = 2, .size = 64}, {.lower = 2, .upper = 3, .size = 64}};
    uint64_t offsets[2];
    berth_packing packing;
    MUST(berth_pack(&(berth_pack_desc){.lifetimes = lifetimes, .count = 2}, offsets, &packing));
    CHECK(packing.height == 64);
    return 0;
}
