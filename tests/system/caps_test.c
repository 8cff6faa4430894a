/* Berth's own objects take nothing from the numbers that the engine is promised, whichever come first. */
#include <stdio.h>

#include "memory/context/owned.h"
#include "support/harness/test.h"

static bool discard(void *user, const char *text, size_t size) {
    (void)user, (void)text, (void)size;
    return true;
}

static void update_residency(berth_manager *gpu) {
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_residency_update(gpu, NULL, NULL));
    OK(berth_frame_end(gpu, NULL));
}

TEST(the_trace_and_the_defragmenter_take_no_transient_heaps_place) {
    for (int berth_is_first = 0; berth_is_first < 2; berth_is_first++) {
        berth_manager *gpu = open_sim(builtin_device("discrete"));
        berth_transient_heap heap;
        OK(berth_trace_start(gpu, (berth_writer){discard}));
        if (berth_is_first)
            update_residency(gpu);
        for (int index = 0; index < MAX_OWNED; index++)
            OK(berth_transient_heap_create(gpu, &(berth_transient_heap_desc){0}, &heap));
        FAILS(berth_transient_heap_create(gpu, &(berth_transient_heap_desc){0}, &heap), BERTH_ERROR_LIMIT,
              "at most 64");
        update_residency(gpu);
        close_manager(gpu);
    }
}

static berth_status make_pool(berth_manager *gpu, int number, berth_pool *pool) {
    char name[16];
    snprintf(name, sizeof name, "pool %d", number);
    return berth_pool_create(gpu, &(berth_pool_desc){name, .size = 4096, .buffer_usage = BERTH_BUFFER_VERTEX}, pool);
}

/* Each of these makes a pool of Berth's. */
static void use_frame_memory_and_grow(berth_manager *gpu, berth_pool pool) {
    static uint8_t seen[4];
    berth_frame_range range;
    OK(berth_frame_alloc(gpu, &(berth_frame_cursor){0}, 4, 0, &range));
    OK(berth_frame_readback(gpu, BERTH_QUEUE_GRAPHICS, seen, sizeof seen, &range, &(berth_ticket){0}));
    OK(berth_pool_grow(gpu, pool, 8192));
}

TEST(frame_memory_and_growth_take_no_named_pools_place) {
    for (int berth_is_first = 0; berth_is_first < 2; berth_is_first++) {
        berth_manager *gpu = open_sim(builtin_device("discrete"));
        berth_pool pool;
        berth_sim_work list = {0};
        berth_recorder recorder;
        berth_snapshot *snapshot;
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(make_pool(gpu, 0, &pool));
        if (berth_is_first)
            use_frame_memory_and_grow(gpu, pool);
        for (int number = 1; number < BERTH_MAX_POOLS; number++)
            OK(make_pool(gpu, number, &pool));
        FAILS(make_pool(gpu, BERTH_MAX_POOLS, &(berth_pool){0}), BERTH_ERROR_LIMIT, "at most 255");
        if (!berth_is_first)
            use_frame_memory_and_grow(gpu, pool);

        /* The layers above know the pools with the highest numbers too. */
        OK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, &list, &recorder));
        OK(berth_pass(gpu, recorder, &(berth_use_desc){berth_pool_buffer(gpu, pool), .use = BERTH_USE_VERTEX}, 1));
        FAILS(berth_pool_grow(gpu, pool, 16384), BERTH_ERROR_INVALID_ARGUMENT, "a list would use");
        OK(berth_submit(gpu, &(berth_submit_desc){0, 1, &(void *){&list}}, NULL));
        OK(berth_snapshot_create(gpu, &snapshot));
        assert_true(berth_snapshot_dump(snapshot, (berth_writer){discard}));
        berth_snapshot_destroy(snapshot);
        OK(berth_frame_end(gpu, NULL));
        OK(berth_wait_idle(gpu, BERTH_FOREVER));
        close_manager(gpu);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(the_trace_and_the_defragmenter_take_no_transient_heaps_place),
        CASE(frame_memory_and_growth_take_no_named_pools_place),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
