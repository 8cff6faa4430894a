/* Proves that the linear allocator and the ring agree with simple models of them. */
#include "support/harness/test.h"

static berth_linear *open_linear(uint64_t size) {
    berth_config config = watched_config();
    berth_linear *space;
    OK(berth_linear_create(&(berth_linear_desc){size, config.host_memory, config.log}, &space));
    return space;
}

static berth_ring *open_ring(uint64_t size) {
    berth_config config = watched_config();
    berth_ring *space;
    OK(berth_ring_create(&(berth_ring_desc){size, config.host_memory, config.log}, &space));
    return space;
}

TEST(markers_go_stale_when_rewound_past) {
    berth_linear *space = open_linear(100);
    berth_linear *other = open_linear(100);
    berth_marker early;
    berth_marker late;
    berth_marker foreign;
    uint64_t offset;
    OK(berth_linear_mark(space, &early));
    OK(berth_linear_mark(other, &foreign));
    OK(berth_linear_alloc(space, 10, 1, &offset));
    OK(berth_linear_mark(space, &late));
    OK(berth_linear_rewind(space, early));
    OK(berth_linear_alloc(space, 50, 0, &offset));
    OK(berth_linear_mark(space, &(berth_marker){0}));
    FAILS(berth_linear_rewind(space, late), BERTH_ERROR_INVALID_HANDLE, "stale");
    FAILS(berth_linear_rewind(space, foreign), BERTH_ERROR_INVALID_HANDLE, "stale");
    FAILS(berth_linear_alloc(space, 51, 1, &offset), BERTH_ERROR_FULL, "51 B asked, 50 B free of 100 B");
    FAILS(berth_linear_alloc(space, UINT64_MAX, UINT64_MAX, &offset), BERTH_ERROR_FULL, "");
    FAILS(berth_linear_alloc(space, 0, 1, &offset), BERTH_ERROR_INVALID_ARGUMENT, "above 0");
    berth_linear_reset(space);
    FAILS(berth_linear_rewind(space, early), BERTH_ERROR_INVALID_HANDLE, "stale");
    berth_linear_destroy(space);
    berth_linear_destroy(other);
}

TEST(random_linear_use_agrees_with_the_model) {
    for (uint64_t run = 0; run < 20; run++) {
        uint64_t seed = run << 32;
        uint64_t size = random_size(&seed, 40) + 100;
        berth_linear *space = open_linear(size);
        uint64_t top = 0;
        uint64_t tops[64];
        berth_marker markers[64];
        uint64_t count = 0;
        for (int step = 0; step < 5000; step++) {
            uint64_t action = random_below(&seed, 100);
            if (action < 70) {
                uint64_t asked = 1 + random_below(&seed, size / 20);
                uint64_t alignment = random_size(&seed, 9);
                uint64_t expected = (top + alignment - 1) / alignment * alignment;
                uint64_t offset;
                bool fits = expected + asked <= size;
                assert_int_equal(berth_linear_alloc(space, asked, alignment, &offset),
                                 fits ? BERTH_OK : BERTH_ERROR_FULL);
                assert_int_equal(offset, fits ? expected : 0);
                top = fits ? expected + asked : top;
            } else if (action < 90 && count < 64) {
                OK(berth_linear_mark(space, &markers[count]));
                tops[count++] = top;
            } else if (action < 99 && count) {
                count = 1 + random_below(&seed, count);
                OK(berth_linear_rewind(space, markers[count - 1]));
                top = tops[count - 1];
            } else {
                berth_linear_reset(space);
                top = count = 0;
            }
            assert_int_equal(berth_linear_stats(space).used_bytes, top);
        }
        berth_linear_destroy(space);
    }
}

TEST(a_full_ring_keeps_pending_bytes) {
    static const struct {
        uint64_t size, count, last;
    } cases[] = {{BERTH_MIB(21), 3, BERTH_MIB(21)}, {BERTH_MIB(16), 4, 1}};
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        berth_ring *space = open_ring(BERTH_MIB(64));
        uint64_t offset;
        for (uint64_t lap = 0; lap < 10; lap++) {
            /* One goes out as the next comes in, so the head meets the tail at every point of the ring. */
            while (berth_ring_stats(space).used_ranges < cases[index].count) {
                OK(berth_ring_alloc(space, cases[index].size, 256, &offset));
                OK(berth_ring_fence(space, lap + berth_ring_stats(space).used_ranges));
            }
            FAILS(berth_ring_alloc(space, cases[index].last, 1, &offset), BERTH_ERROR_FULL, "the ring is full");
            berth_ring_retire(space, lap + 1);
        }
        berth_ring_retire(space, UINT64_MAX);
        OK(berth_ring_alloc(space, BERTH_MIB(64), 1, &offset));
        berth_ring_retire(space, UINT64_MAX);
        FAILS(berth_ring_alloc(space, 1, 1, &offset), BERTH_ERROR_FULL, "0 B free");
        FAILS(berth_ring_fence(space, 1), BERTH_ERROR_INVALID_ARGUMENT, "cannot go down");
        berth_ring_destroy(space);
    }
}

/* The reference: for each byte, the fence value that frees it. */
#define RING_SIZE 600
#define UNFENCED UINT64_MAX

static bool all_free(const uint64_t *bytes, uint64_t offset, uint64_t size, uint64_t reached) {
    for (uint64_t index = offset; index < offset + size; index++)
        if (index >= RING_SIZE || bytes[index] > reached)
            return false;
    return true;
}

TEST(random_ring_use_agrees_with_the_model) {
    for (uint64_t run = 0; run < 20; run++) {
        uint64_t seed = run << 32;
        berth_ring *space = open_ring(RING_SIZE);
        uint64_t bytes[RING_SIZE] = {0};
        uint64_t value = 0;
        uint64_t reached = 0;
        uint64_t served = 0;
        for (int step = 0; step < 5000; step++) {
            uint64_t action = random_below(&seed, 10);
            uint64_t size = random_size(&seed, run % 2 ? 9 : 4);
            uint64_t alignment = random_size(&seed, 5);
            uint64_t largest = berth_ring_stats(space).largest_free_range;
            uint64_t offset;
            if (action < 5 && berth_ring_alloc(space, size, alignment, &offset) == BERTH_OK) {
                assert_true(offset % alignment == 0 && all_free(bytes, offset, size, reached) && size <= largest);
                for (served++; size; size--)
                    bytes[offset++] = UNFENCED;
            } else if (action < 5) {
                assert_true(size + alignment - 1 > largest && !all_free(bytes, 0, RING_SIZE, reached));
            } else if (action < 9) {
                OK(berth_ring_fence(space, ++value));
                for (int index = 0; index < RING_SIZE; index++)
                    bytes[index] = bytes[index] == UNFENCED ? value : bytes[index];
            } else {
                berth_ring_retire(space, reached += random_below(&seed, value - reached + 1));
            }
        }
        assert_true(served > 500);
        berth_ring_destroy(space);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(markers_go_stale_when_rewound_past),
        CASE(random_linear_use_agrees_with_the_model),
        CASE(a_full_ring_keeps_pending_bytes),
        CASE(random_ring_use_agrees_with_the_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
