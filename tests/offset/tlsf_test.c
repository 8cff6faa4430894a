/* Proves that the TLSF allocator finds a range that fits at any alignment, and refuses bad ranges. */
#include "offset/space.h"
#include "support/harness/test.h"

static berth_tlsf *open_space(uint64_t size, uint32_t expected_ranges) {
    berth_config config = watched_config();
    berth_tlsf *space;
    OK(berth_tlsf_create(&(berth_tlsf_desc){size, expected_ranges, config.host_memory, config.log}, &space));
    return space;
}

static berth_range take(berth_tlsf *space, uint64_t size, uint64_t alignment) {
    berth_range range;
    OK(berth_tlsf_alloc(space, size, alignment, &range));
    return range;
}

TEST(any_alignment_is_met) {
    berth_tlsf *space = open_space(1024, 0);
    assert_int_equal(take(space, 16, 1).offset, 0);
    assert_int_equal(take(space, 120, 12).offset, 24);
    assert_int_equal(take(space, 8, 0).offset, 16);
    berth_tlsf_destroy(space);
}

TEST(a_range_that_fits_exactly_is_found) {
    static const uint64_t sizes[] = {1, 33, 1000, 65537, 1000003, (1ULL << 33) + 1, UINT64_MAX / 3};
    for (size_t index = 0; index < COUNT_OF(sizes); index++) {
        berth_tlsf *space = open_space(3 * sizes[index], 0);
        take(space, sizes[index], 1);
        berth_range middle = take(space, sizes[index], 1);
        take(space, sizes[index], 1);
        OK(berth_tlsf_free(space, middle));
        assert_int_equal(take(space, sizes[index], sizes[index]).offset, sizes[index]);
        berth_tlsf_destroy(space);
    }
}

TEST(the_one_fit_among_many_near_misses_is_found) {
    berth_tlsf *space = open_space(500 * 10001 + 1, 0);
    berth_range holes[500];
    for (int index = 0; index < 500; index++) {
        holes[index] = take(space, index ? 10000 : 10001, 1);
        take(space, 1, 1);
    }
    for (int index = 0; index < 500; index++)
        OK(berth_tlsf_free(space, holes[index]));
    assert_int_equal(take(space, 10001, 1).offset, 0);
    berth_tlsf_destroy(space);
}

TEST(alignment_slivers_are_not_lost) {
    berth_tlsf *space = open_space(512, 0);
    take(space, 100, 256);
    take(space, 256, 256);
    assert_int_equal(berth_tlsf_stats(space).largest_free_range, 156);
    assert_int_equal(take(space, 156, 4).offset, 100);
    assert_true(berth_tlsf_validate(space));
    berth_tlsf_destroy(space);
}

TEST(the_whole_64_bit_space_works) {
    berth_tlsf *space = open_space(UINT64_MAX, 0);
    berth_range range = take(space, UINT64_MAX, 1ULL << 63);
    OK(berth_tlsf_free(space, range));
    take(space, 1, 1);
    FAILS(berth_tlsf_alloc(space, UINT64_MAX, 1, &range), BERTH_ERROR_FULL, "16.0 EiB");
    FAILS(berth_tlsf_alloc(space, 1ULL << 63, 1ULL << 63, &range), BERTH_ERROR_FULL, "");
    FAILS(berth_tlsf_alloc(space, 1, UINT64_MAX, &range), BERTH_ERROR_FULL, "");
    assert_int_equal(take(space, 1, UINT64_MAX - 1).offset, UINT64_MAX - 1);
    assert_int_equal(take(space, 5, 1ULL << 63).offset, 1ULL << 63);
    assert_true(berth_tlsf_validate(space));
    berth_tlsf_destroy(space);
}

TEST(stale_foreign_and_forged_ranges_are_refused) {
    berth_tlsf *space = open_space(4096, 0);
    berth_tlsf *other = open_space(4096, 0);
    berth_range stale = take(space, 64, 1);
    OK(berth_tlsf_free(space, stale));
    berth_range live = take(space, 64, 1);
    assert_int_equal(live.offset, stale.offset);
    berth_range bad[] = {stale, take(other, 64, 1), {0}, {live.offset + 1, live.id}, {0, UINT64_MAX}, {0, live.id + 1}};
    for (size_t index = 0; index < COUNT_OF(bad); index++) {
        FAILS(berth_tlsf_free(space, bad[index]), BERTH_ERROR_INVALID_HANDLE, "not live");
        FAILS(berth_tlsf_resize(space, bad[index], 8), BERTH_ERROR_INVALID_HANDLE, "not live");
        assert_int_equal(berth_tlsf_range_size(space, bad[index]), 0);
    }
    assert_int_equal(berth_tlsf_range_size(space, live), 64);
    berth_tlsf_destroy(space);
    berth_tlsf_destroy(other);
}

TEST(bad_arguments_are_refused) {
    berth_tlsf *space;
    FAILS(berth_tlsf_create(&(berth_tlsf_desc){.log = watched_config().log}, &space), BERTH_ERROR_INVALID_ARGUMENT,
          "size");
    assert_null(space);
    FAILS(berth_tlsf_alloc(NULL, 1, 1, &(berth_range){0}), BERTH_ERROR_INVALID_ARGUMENT, NULL);
    space = open_space(100, 0);
    FAILS(berth_tlsf_alloc(space, 1, 1, NULL), BERTH_ERROR_INVALID_ARGUMENT, NULL);
    FAILS(berth_tlsf_grow(space, 99), BERTH_ERROR_INVALID_ARGUMENT, "cannot shrink");
    FAILS(berth_tlsf_resize(space, take(space, 5, 1), 0), BERTH_ERROR_INVALID_ARGUMENT, "above 0");
    berth_tlsf_destroy(space);
}

TEST(expected_ranges_need_no_more_host_memory) {
    berth_tlsf *space = open_space(BERTH_GIB(1), 5000);
    uint64_t allocations = watch.host_allocations;
    for (int index = 0; index < 5000; index++)
        take(space, 3, 4099);
    assert_int_equal(watch.host_allocations, allocations);
    berth_tlsf_destroy(space);
}

TEST(a_failed_host_allocation_changes_nothing) {
    berth_tlsf *space = open_space(BERTH_MIB(1), 0);
    watch.host_failure_at = watch.host_allocations;
    berth_range range;
    uint64_t count = 0;
    while (berth_tlsf_alloc(space, 16, 16, &range) == BERTH_OK)
        count++;
    assert_non_null(strstr(watch.said, "out of host memory"));
    assert_int_equal(berth_tlsf_stats(space).used_ranges, count);
    assert_int_equal(take(space, 16, 16).offset, 16 * count);
    berth_tlsf_destroy(space);
}

TEST(the_validator_sees_corruption) {
    berth_tlsf *space = open_space(4096, 0);
    take(space, 64, 1);
    tlsf *core = &space->core;
    tlsf_node *node = tlsf_at(core->words, (tlsf_id)take(space, 64, 1).id);
    node->size++;
    assert_false(berth_tlsf_validate(space));
    node->size--;
    node->before_is_free = true;
    assert_false(berth_tlsf_validate(space));
    node->before_is_free = false;
    core->bin_bits[3] ^= 1;
    assert_false(berth_tlsf_validate(space));
    berth_tlsf_destroy(space);
}

/* The reference: live ranges in an array, by address. */
#define MODEL_RANGES 300

typedef struct model {
    berth_tlsf *space;
    uint64_t size;
    uint32_t count;
    berth_range ranges[MODEL_RANGES];
    uint64_t sizes[MODEL_RANGES];
} model;

static uint64_t gap_start(const model *m, uint32_t gap) {
    return gap ? m->ranges[gap - 1].offset + m->sizes[gap - 1] : 0;
}

static uint64_t gap_end(const model *m, uint32_t gap) {
    return gap < m->count ? m->ranges[gap].offset : m->size;
}

static void model_alloc(model *m, uint64_t size, uint64_t alignment) {
    bool fits = false;
    for (uint32_t gap = 0; gap <= m->count; gap++)
        fits |= (gap_start(m, gap) + alignment - 1) / alignment * alignment + size <= gap_end(m, gap);
    berth_range range;
    berth_status status = berth_tlsf_alloc(m->space, size, alignment, &range);
    assert_int_equal(status, !size ? BERTH_ERROR_INVALID_ARGUMENT : fits ? BERTH_OK : BERTH_ERROR_FULL);
    if (status != BERTH_OK)
        return;
    uint32_t gap = m->count;
    while (gap && m->ranges[gap - 1].offset > range.offset)
        gap--;
    assert_true(range.offset % alignment == 0 && range.offset >= gap_start(m, gap) &&
                range.offset + size <= gap_end(m, gap));
    memmove(&m->ranges[gap + 1], &m->ranges[gap], (m->count - gap) * sizeof *m->ranges);
    memmove(&m->sizes[gap + 1], &m->sizes[gap], (m->count++ - gap) * sizeof *m->sizes);
    m->ranges[gap] = range;
    m->sizes[gap] = size;
}

static void model_free(model *m, uint32_t index) {
    assert_int_equal(berth_tlsf_range_size(m->space, m->ranges[index]), m->sizes[index]);
    OK(berth_tlsf_free(m->space, m->ranges[index]));
    m->count--;
    memmove(&m->ranges[index], &m->ranges[index + 1], (m->count - index) * sizeof *m->ranges);
    memmove(&m->sizes[index], &m->sizes[index + 1], (m->count - index) * sizeof *m->sizes);
}

static void model_resize(model *m, uint32_t index, uint64_t size) {
    bool fits = m->ranges[index].offset + size <= gap_end(m, index + 1);
    assert_int_equal(berth_tlsf_resize(m->space, m->ranges[index], size), fits ? BERTH_OK : BERTH_ERROR_FULL);
    m->sizes[index] = fits ? size : m->sizes[index];
}

static void model_compare(const model *m) {
    berth_space_stats expected = {.size = m->size, .used_ranges = m->count};
    for (uint32_t gap = 0; gap <= m->count; gap++) {
        uint64_t size = gap_end(m, gap) - gap_start(m, gap);
        expected.free_bytes += size;
        expected.free_ranges += size != 0;
        expected.largest_free_range = max_u64(expected.largest_free_range, size);
    }
    expected.used_bytes = m->size - expected.free_bytes;
    berth_space_stats stats = berth_tlsf_stats(m->space);
    assert_memory_equal(&stats, &expected, sizeof stats);
    assert_true(berth_tlsf_validate(m->space));
}

static void run_model(uint64_t seed, uint64_t size, uint32_t size_bits, uint32_t steps) {
    model m = {.space = open_space(size, 0), .size = size};
    uint64_t style = seed % 3;
    seed <<= 32;
    for (uint32_t step = 0; step < steps; step++) {
        uint64_t action = random_below(&seed, 100);
        uint64_t alignment = style == 0 ? 256 : style == 1 ? 1ULL << random_below(&seed, 13) : random_size(&seed, 9);
        if (action < 55 && m.count < MODEL_RANGES)
            model_alloc(&m, action ? random_size(&seed, size_bits) : 0, alignment);
        else if (action < 94 && m.count)
            model_free(&m, (uint32_t)random_below(&seed, m.count));
        else if (action < 99 && m.count)
            model_resize(&m, (uint32_t)random_below(&seed, m.count), random_size(&seed, size_bits));
        else
            OK(berth_tlsf_grow(m.space, m.size += random_below(&seed, 50)));
        if (step % 64 == 0)
            model_compare(&m);
    }
    while (m.count)
        model_free(&m, 0);
    model_compare(&m);
    berth_tlsf_destroy(m.space);
}

TEST(random_use_agrees_with_the_model) {
    for (uint64_t seed = 0; seed < 30; seed++) {
        run_model(seed, 20000, 10, 4000);
        run_model(seed, BERTH_GIB(64), 34, 2000);
    }
}

TEST(size_0_among_100000_operations_changes_nothing) {
    run_model(1, BERTH_MIB(1), 16, 100000);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(any_alignment_is_met),
        CASE(a_range_that_fits_exactly_is_found),
        CASE(the_one_fit_among_many_near_misses_is_found),
        CASE(alignment_slivers_are_not_lost),
        CASE(the_whole_64_bit_space_works),
        CASE(stale_foreign_and_forged_ranges_are_refused),
        CASE(bad_arguments_are_refused),
        CASE(expected_ranges_need_no_more_host_memory),
        CASE(a_failed_host_allocation_changes_nothing),
        CASE(the_validator_sees_corruption),
        CASE(random_use_agrees_with_the_model),
        CASE(size_0_among_100000_operations_changes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
