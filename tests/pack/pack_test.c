/* Proves that the packer's offsets are valid, and agree with largest-first and with brute force. */
#include "support/harness/test.h"

#include "pack/pack_fit.h"

#define MOST 3000
#define UNTIL_PROVED UINT64_MAX

typedef struct sample {
    uint32_t count;
    berth_lifetime lives[MOST];
    uint64_t offsets[MOST];
    berth_packing packing;
} sample;

static sample made;

static berth_status pack(uint64_t capacity, uint64_t time_limit_ns) {
    berth_config config = watched_config();
    return berth_pack(
        &(berth_pack_desc){made.lives, made.count, capacity, time_limit_ns, config.host_memory, config.log},
        made.offsets, &made.packing);
}

static void set_lives(const berth_lifetime *lives, uint32_t count) {
    made.count = count;
    memcpy(made.lives, lives, count * sizeof *lives);
}

#define GIVEN(...) set_lives((berth_lifetime[]){__VA_ARGS__}, COUNT_OF(((berth_lifetime[]){__VA_ARGS__})))

static bool live_together(const berth_lifetime *a, const berth_lifetime *b) {
    return a->size && b->size && max_u64(a->lower, b->lower) < min_u64(a->upper, b->upper);
}

static void expect_valid(void) {
    uint64_t height = 0, peak = 0;
    for (uint32_t one = 0; one < made.count; one++) {
        const berth_lifetime *life = &made.lives[one];
        uint64_t offset = made.offsets[one], live = 0;
        require(offset % max_u64(life->alignment, 1) == 0 && offset + life->size >= offset);
        for (uint32_t other = 0; other < made.count; other++) {
            const berth_lifetime *rival = &made.lives[other];
            live += rival->lower <= life->lower && life->lower < rival->upper ? rival->size : 0;
            if (other < one && live_together(life, rival))
                require(offset + life->size <= made.offsets[other] || made.offsets[other] + rival->size <= offset);
        }
        height = max_u64(height, offset + life->size);
        peak = max_u64(peak, live);
    }
    assert_int_equal(made.packing.height, height);
    assert_int_equal(made.packing.lower_bound, peak);
}

static uint64_t aligned_for(const berth_lifetime *life, uint64_t offset) {
    uint64_t alignment = max_u64(life->alignment, 1);
    return (offset + alignment - 1) / alignment * alignment;
}

static uint64_t draw_alignment(uint64_t *seed, uint64_t kind) {
    static const uint64_t mixed[] = {0, 1, 2, 3, 4, 6, 8};
    return kind == 0 ? 0 : kind == 1 ? 4 : kind == 2 ? 2ULL << random_below(seed, 2) : mixed[random_below(seed, 7)];
}

static void draw_lives(uint64_t *seed, uint32_t count, uint64_t times, uint32_t life_bits, uint32_t size_bits) {
    uint64_t kind = random_below(seed, 4);
    made.count = count;
    for (uint32_t index = 0; index < count; index++) {
        uint64_t lower = random_below(seed, times);
        uint64_t length = random_below(seed, 40) ? random_size(seed, life_bits) : 0;
        uint64_t size = random_below(seed, 40) ? random_size(seed, size_bits) : 0;
        made.lives[index] = (berth_lifetime){lower, lower + length, size, draw_alignment(seed, kind)};
    }
}

/* Cuts a rectangle into pieces, so that its height is both the bound and the least. */
static void cut_rectangle(uint64_t *seed, uint32_t count, uint64_t width, uint64_t height) {
    GIVEN({0, width, height, 0});
    while (made.count < count) {
        berth_lifetime *piece = &made.lives[random_below(seed, made.count)];
        berth_lifetime *rest = &made.lives[made.count];
        *rest = *piece;
        if (random_below(seed, 2) && piece->upper - piece->lower > 1) {
            rest->lower = piece->upper = piece->lower + 1 + random_below(seed, piece->upper - piece->lower - 1);
            made.count++;
        } else if (piece->size > 1) {
            rest->size = 1 + random_below(seed, piece->size - 1);
            piece->size -= rest->size;
            made.count++;
        }
    }
}

static int by_size(const void *left, const void *right) {
    uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;
    if (made.lives[a].size != made.lives[b].size)
        return made.lives[a].size > made.lives[b].size ? -1 : 1;
    return a < b ? -1 : 1;
}

static void expect_largest_first(void) {
    static uint32_t order[MOST], rivals[MOST];
    for (uint32_t index = 0; index < made.count; index++)
        order[index] = index;
    qsort(order, made.count, sizeof *order, by_size);
    for (uint32_t done = 0; done < made.count; done++) {
        const berth_lifetime *life = &made.lives[order[done]];
        uint32_t rival_count = 0;
        for (uint32_t before = 0; before < done; before++)
            if (live_together(life, &made.lives[order[before]]))
                rivals[rival_count++] = order[before];
        uint64_t offset = 0, tried;
        do {
            tried = offset;
            for (const uint32_t *rival = rivals; rival < rivals + rival_count; rival++) {
                uint64_t end = made.offsets[*rival] + made.lives[*rival].size;
                if (made.offsets[*rival] < offset + life->size && offset < end)
                    offset = aligned_for(life, end);
            }
        } while (offset != tried);
        assert_int_equal(made.offsets[order[done]], offset);
    }
}

/* Tries every order of stacking, and returns the least height below `best`. */
/* NOLINTNEXTLINE(misc-no-recursion): one level for each buffer */
static uint64_t least_by_brute_force(uint32_t placed, uint64_t *ends, uint64_t last, uint64_t height, uint64_t best) {
    if (placed + 1 == 1U << made.count)
        return height;
    for (uint32_t next = 0; next < made.count; next++) {
        if (placed >> next & 1)
            continue;
        uint64_t offset = 0;
        for (uint32_t below = 0; below < made.count; below++)
            if (placed >> below & 1 && live_together(&made.lives[next], &made.lives[below]))
                offset = max_u64(offset, ends[below]);
        offset = aligned_for(&made.lives[next], offset);
        ends[next] = offset + made.lives[next].size;
        if (offset >= last && max_u64(height, ends[next]) < best)
            best = least_by_brute_force(placed | 1U << next, ends, offset, max_u64(height, ends[next]), best);
    }
    return best;
}

TEST(the_fast_mode_gives_the_offsets_of_largest_first) {
    for (uint64_t run = 0; run < 220; run++) {
        uint64_t seed = run << 32;
        uint32_t count = (uint32_t)(run < 200 ? 1 + run : 1100 + random_below(&seed, 900));
        uint32_t time_bits = 2 + (uint32_t)random_below(&seed, 12);
        draw_lives(&seed, count, 1ULL << time_bits, (uint32_t)random_below(&seed, time_bits + 1), run % 2 ? 40 : 6);
        OK(pack(0, 0));
        expect_valid();
        expect_largest_first();
        assert_false(made.packing.timed_out);
    }
}

TEST(the_search_agrees_with_brute_force) {
    uint32_t above_bound = 0;
    for (uint64_t run = 0; run < 1500; run++) {
        uint64_t seed = run << 32, ends[16] = {0};
        if (run % 3)
            draw_lives(&seed, 2 + (uint32_t)(run % 7), 4, 3, 4);
        else
            cut_rectangle(&seed, 8, 6, 24);
        for (uint32_t index = 0; index < made.count && run % 3 == 0; index++)
            made.lives[index].alignment = random_below(&seed, 3) ? 0 : draw_alignment(&seed, run % 4);
        uint64_t least = least_by_brute_force(0, ends, 0, 0, UINT64_MAX);
        OK(pack(0, UNTIL_PROVED));
        expect_valid();
        assert_int_equal(made.packing.height, least);
        assert_true(made.packing.least && !made.packing.timed_out);
        if (least > 1 && least > made.packing.lower_bound) {
            above_bound++;
            FAILS(pack(least - 1, UNTIL_PROVED), BERTH_ERROR_FULL, "no packing fits");
            expect_valid();
        }
    }
    assert_true(above_bound > 300);
}

/* Every moment has the same load, which a packing often cannot reach. These are too large for brute force. */
TEST(a_proof_holds_with_time_reversed) {
    uint32_t above_bound = 0;
    for (uint64_t run = 0; run < 1500; run++) {
        uint64_t seed = run << 32, loads[16] = {0};
        made.count = 0;
        for (uint64_t now = 0; now < 6; now++) {
            while (loads[now] < 10) {
                berth_lifetime life = {now, now + 1 + random_below(&seed, 4),
                                       1 + random_below(&seed, min_u64(10 - loads[now], 6)), 0};
                life.alignment = made.count % 7 == 3 ? 2 : 0;
                for (uint64_t then = now; then < life.upper; then++)
                    loads[then] += life.size;
                made.lives[made.count++] = life;
            }
        }
        OK(pack(0, UNTIL_PROVED));
        uint64_t least = made.packing.height;
        for (berth_lifetime *life = made.lives; life < made.lives + made.count; life++)
            *life = (berth_lifetime){16 - life->upper, 16 - life->lower, life->size, life->alignment};
        OK(pack(0, UNTIL_PROVED));
        expect_valid();
        assert_int_equal(made.packing.height, least);
        above_bound += least > made.packing.lower_bound;
    }
    assert_true(above_bound > 10);
}

TEST(a_cut_rectangle_is_put_together_again_the_same_way_each_time) {
    static uint64_t first[MOST];
    for (uint64_t run = 0; run < 40; run++) {
        uint64_t seed = run << 32;
        cut_rectangle(&seed, 20 + 3 * (uint32_t)run, 500, 4096);
        uint64_t capacity = run % 2 ? 4096 : 0;
        OK(pack(capacity, UNTIL_PROVED));
        expect_valid();
        assert_true(made.packing.height == 4096 && made.packing.least);
        memcpy(first, made.offsets, sizeof first);
        OK(pack(capacity, UNTIL_PROVED / 2));
        assert_memory_equal(first, made.offsets, sizeof first);
    }
}

TEST(a_search_that_is_cut_short_leaves_a_valid_packing) {
    for (uint64_t run = 0; run < 24; run++) {
        uint64_t seed = run << 32;
        draw_lives(&seed, run % 4 ? 300 : MOST, 2000, 10, 20);
        OK(pack(0, 0));
        uint64_t fast = made.packing.height;
        OK(pack(0, 1ULL << run));
        expect_valid();
        assert_true(made.packing.timed_out || made.packing.least);
        /* Only a large problem's first packing can itself be cut short. */
        assert_true(made.count == MOST || made.packing.height <= fast);
    }
}

/* From outside, only a slow machine or a huge problem would get here. */
TEST(first_fit_stacks_what_it_has_no_time_for) {
    uint64_t seed = 0;
    draw_lives(&seed, 2000, 2000, 10, 20);
    pack_job job = {.next_clock_check = 50000};
    pack_fit fit;
    OK(berth__pack_job_init(&job, made.lives, made.count));
    OK(berth__fit_init(&fit, &job));
    for (uint32_t index = 0; index < job.count; index++)
        job.keys[index].index = index;
    static uint64_t offsets[MOST];
    OK(berth__fit_run(&fit, job.keys, offsets));
    assert_true(job.timed_out);
    made.packing = (berth_packing){.height = berth__pack_offer(&job, offsets), .lower_bound = job.peak};
    memset(made.offsets, 0, sizeof made.offsets);
    for (uint32_t index = 0; index < job.count; index++)
        made.offsets[job.sources[index]] = offsets[index];
    expect_valid();
    berth__fit_finish(&fit);
    berth__pack_job_finish(&job);
}

TEST(a_packing_above_the_capacity_says_why) {
    uint64_t seed = 0;
    cut_rectangle(&seed, 200, 500, 4096);
    FAILS(pack(4095, UNTIL_PROVED), BERTH_ERROR_FULL, "4095 bytes is below the lower bound: 4096 bytes");
    expect_valid();
    FAILS(pack(4096, 0), BERTH_ERROR_FULL, "a search with a time limit may fit");
    expect_valid();
    OK(pack(made.packing.height, 0));
}

TEST(what_takes_no_room_lies_at_zero) {
    made.count = 0;
    OK(pack(1, UNTIL_PROVED));
    assert_true(made.packing.least && !made.packing.height);
    GIVEN({3, 3, 100, 0}, {0, 9, 0, 8});
    OK(pack(0, UNTIL_PROVED));
    assert_true(made.packing.least && made.packing.height == 100 && !made.packing.lower_bound);
    GIVEN({3, 3, 10, 0}, {0, 9, 0, 8}, {0, 9, 7, 0}, {0, 9, 6, 0});
    OK(pack(0, 0));
    expect_valid();
    assert_true(!made.offsets[0] && !made.offsets[1] && made.packing.height == 13);
}

TEST(sizes_and_times_may_use_all_64_bits) {
    GIVEN({0, UINT64_MAX, 1ULL << 63, 0}, {UINT64_MAX - 1, UINT64_MAX, (1ULL << 63) - 1, 0});
    OK(pack(0, UNTIL_PROVED));
    expect_valid();
    assert_int_equal(made.packing.height, UINT64_MAX);
    GIVEN({0, 2, 5, 3ULL << 61}, {1, 3, 1ULL << 62, 7}, {0, 3, 3, 1ULL << 62});
    OK(pack(0, UNTIL_PROVED));
    expect_valid();
    assert_int_equal(made.packing.height, least_by_brute_force(0, (uint64_t[16]){0}, 0, 0, UINT64_MAX));
}

TEST(bad_descriptions_are_refused) {
    GIVEN({0, 1, 1, 0}, {5, 4, 1, 0});
    FAILS(pack(0, 0), BERTH_ERROR_INVALID_ARGUMENT, "lifetime 1 ends at 4, before it starts at 5");
    GIVEN({0, 1, 1ULL << 63, 0}, {1, 2, 1ULL << 63, 0});
    FAILS(pack(0, 0), BERTH_ERROR_INVALID_ARGUMENT, "64 bits");
    GIVEN({0, 1, 3, UINT64_MAX});
    FAILS(pack(0, 0), BERTH_ERROR_INVALID_ARGUMENT, "64 bits");
    made.count = UINT32_MAX;
    FAILS(pack(0, 0), BERTH_ERROR_LIMIT, "limit");
    berth_pack_desc desc = {.count = 1, .log = watched_config().log};
    FAILS(berth_pack(&desc, made.offsets, &made.packing), BERTH_ERROR_INVALID_ARGUMENT, "needs lifetimes");
    desc.lifetimes = made.lives;
    FAILS(berth_pack(&desc, NULL, &made.packing), BERTH_ERROR_INVALID_ARGUMENT, "needs lifetimes");
    FAILS(berth_pack(&desc, made.offsets, NULL), BERTH_ERROR_INVALID_ARGUMENT, "needs lifetimes");
    assert_int_equal(berth_pack(NULL, made.offsets, &made.packing), BERTH_ERROR_INVALID_ARGUMENT);
}

static void fail_each_host_allocation(uint64_t stride) {
    uint64_t before = watch.host_allocations;
    OK(pack(0, UNTIL_PROVED));
    uint64_t needed = watch.host_allocations - before;
    for (uint64_t nth = 0; nth < needed; nth += nth < 8 || nth + stride + 8 > needed ? 1 : stride) {
        watch.host_failure_at = watch.host_allocations + nth;
        FAILS(pack(0, UNTIL_PROVED), BERTH_ERROR_OUT_OF_HOST_MEMORY, "out of host memory");
        assert_true(!watch.host_bytes && !made.packing.height);
    }
}

TEST(any_host_allocation_may_fail) {
    uint64_t seed = 0;
    cut_rectangle(&seed, 200, 500, 4096);
    fail_each_host_allocation(1);
    /* The same in a row, until there are enough for first fit's index. */
    for (; made.count < 1200; made.count++) {
        berth_lifetime life = made.lives[made.count - 200];
        made.lives[made.count] = (berth_lifetime){life.lower + 500, life.upper + 500, life.size, 0};
    }
    fail_each_host_allocation(5);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(the_fast_mode_gives_the_offsets_of_largest_first),
        CASE(the_search_agrees_with_brute_force),
        CASE(a_proof_holds_with_time_reversed),
        CASE(a_cut_rectangle_is_put_together_again_the_same_way_each_time),
        CASE(a_search_that_is_cut_short_leaves_a_valid_packing),
        CASE(first_fit_stacks_what_it_has_no_time_for),
        CASE(a_packing_above_the_capacity_says_why),
        CASE(what_takes_no_room_lies_at_zero),
        CASE(sizes_and_times_may_use_all_64_bits),
        CASE(bad_descriptions_are_refused),
        CASE(any_host_allocation_may_fail),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
