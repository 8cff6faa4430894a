/* Proves that the block allocator agrees with a bitmap, and refuses bad sizes and ranges. */
#include "support/harness/test.h"

#define BLOCKS 700

static berth_status create(uint64_t block_size, uint64_t block_count, berth_blocks **space) {
    berth_config config = watched_config();
    return berth_blocks_create(&(berth_blocks_desc){block_size, block_count, config.host_memory, config.log}, space);
}

TEST(bad_sizes_and_ranges_are_refused) {
    berth_blocks *space;
    FAILS(create(0, 4, &space), BERTH_ERROR_INVALID_ARGUMENT, "above 0");
    FAILS(create(1ULL << 40, 1ULL << 40, &space), BERTH_ERROR_INVALID_ARGUMENT, "64 bits");
    OK(create(48, 4, &space));
    berth_range stale;
    berth_range live;
    OK(berth_blocks_alloc(space, 1, &stale));
    OK(berth_blocks_free(space, stale));
    FAILS(berth_blocks_free(space, stale), BERTH_ERROR_INVALID_HANDLE, "not live");
    OK(berth_blocks_alloc(space, 1, &live));
    FAILS(berth_blocks_free(space, stale), BERTH_ERROR_INVALID_HANDLE, "not live");
    FAILS(berth_blocks_alloc(space, 0, &stale), BERTH_ERROR_INVALID_ARGUMENT, "above 0");
    FAILS(berth_blocks_alloc(space, 4, &stale), BERTH_ERROR_FULL, "192 B asked, 144 B free");
    OK(berth_blocks_free(space, live));
    berth_blocks_destroy(space);
}

static uint64_t longest_free_run(const bool *taken) {
    uint64_t longest = 0;
    for (uint64_t block = 0, run = 0; block < BLOCKS; block++) {
        run = taken[block] ? 0 : run + 1;
        longest = max_u64(longest, run);
    }
    return longest;
}

static void mark(bool *taken, uint64_t first, uint64_t count, bool value) {
    require(first + count <= BLOCKS);
    for (uint64_t block = first; block < first + count; block++) {
        assert_int_not_equal(taken[block], value);
        taken[block] = value;
    }
}

TEST(random_use_agrees_with_a_bitmap) {
    for (uint64_t run = 0; run < 20; run++) {
        uint64_t seed = run << 32;
        uint64_t block_size = random_size(&seed, 34);
        berth_blocks *space;
        OK(create(block_size, BLOCKS, &space));
        bool taken[BLOCKS] = {0};
        berth_range ranges[2 * BLOCKS] = {{0}};
        uint64_t counts[2 * BLOCKS] = {0};
        for (int step = 0; step < 8000; step++) {
            uint64_t slot = random_below(&seed, run % 2 ? 2 * BLOCKS : 200);
            if (ranges[slot].id) {
                OK(berth_blocks_free(space, ranges[slot]));
                mark(taken, ranges[slot].offset / block_size, counts[slot], false);
                ranges[slot].id = 0;
                continue;
            }
            counts[slot] = random_below(&seed, 4) ? 1 : random_size(&seed, 7);
            bool fits = counts[slot] <= longest_free_run(taken);
            assert_int_equal(berth_blocks_alloc(space, counts[slot], &ranges[slot]),
                             fits ? BERTH_OK : BERTH_ERROR_FULL);
            assert_int_equal(ranges[slot].offset % block_size, 0);
            mark(taken, ranges[slot].offset / block_size, fits ? counts[slot] : 0, true);
        }
        assert_int_equal(berth_blocks_stats(space).largest_free_range, longest_free_run(taken) * block_size);
        berth_blocks_destroy(space);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(bad_sizes_and_ranges_are_refused),
        CASE(random_use_agrees_with_a_bitmap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
