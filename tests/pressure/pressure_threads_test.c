/* Proves that no write is lost when one thread moves and evicts while others create, write, read and destroy. */
#include "memory/context/context.h"
#include "support/harness/test.h"
#include "support/harness/threads.h"

#define THREADS 3
#define EACH 24
#define WORDS 32768

typedef struct held {
    berth_buffer buffer;
    uint32_t value;
} held;

typedef struct shared {
    berth_manager *gpu;
    held items[THREADS][EACH];
    uint64_t seeds[THREADS];
} shared;

static uint32_t change_one(berth_manager *gpu, held *item, uint64_t *seed) {
    berth_transfer_desc last_word = {item->buffer, 4ULL * (WORDS - 1), 4};
    uint32_t faults = 0;
    uint32_t seen = 0;
    berth_ticket ticket;
    if (item->buffer.id) {
        faults += berth_readback(gpu, &last_word, &seen, &ticket);
        faults += berth_ticket_wait(gpu, ticket, BERTH_FOREVER) + (seen != item->value);
    } else {
        faults += berth_buffer_create(gpu, &(berth_buffer_desc){4ULL * WORDS, .memory.flags = BERTH_MEMORY_EVICTABLE},
                                      &item->buffer);
        last_word.buffer = item->buffer;
    }
    item->value = (uint32_t)scramble(++*seed);
    faults += berth_upload(gpu, &last_word, &item->value, NULL);
    if (!random_below(seed, 3)) {
        faults += berth_buffer_destroy(gpu, item->buffer);
        item->buffer.id = 0;
    }
    return faults;
}

static uint32_t work_on_a_frame(void *argument, uint32_t thread) {
    shared *all = argument;
    uint64_t *seed = &all->seeds[thread];
    uint32_t faults = 0;
    for (int round = 0; round < 4; round++)
        faults += thread ? change_one(all->gpu, &all->items[thread][random_below(seed, EACH)], seed)
                         : berth_defragment(all->gpu, NULL, NULL) + berth_residency_update(all->gpu, NULL, NULL);
    return faults;
}

TEST(no_write_is_lost_to_a_move_on_another_thread) {
    const char *const devices[] = {"discrete", "d3d12-tier2", "mobile"};
    for (size_t index = 0; index < COUNT_OF(devices); index++) {
        shared all = {.seeds = {0, 1ULL << 32, 2ULL << 32}};
        berth_device_info device = builtin_device(devices[index]);
        OK(berth_sim_create(&(berth_sim_desc){&device, .config.block_size = BERTH_MIB(1)}, &all.gpu));
        for (int frame = 0; frame < 150; frame++) {
            OK(berth_budget_set(all.gpu, 0, frame / 25 % 2 ? BERTH_MIB(2) : 0));
            OK(berth_frame_begin(all.gpu, BERTH_FOREVER));
            assert_int_equal(run_threads(THREADS, work_on_a_frame, &all), 0);
            OK(berth_frame_end(all.gpu, NULL));
        }
        assert_true(berth_stats_get(all.gpu).moved_bytes);
        for (int item = 0; item < THREADS * EACH; item++)
            if (all.items[item / EACH][item % EACH].buffer.id)
                OK(berth_buffer_destroy(all.gpu, all.items[item / EACH][item % EACH].buffer));
        OK(berth_wait_idle(all.gpu, BERTH_FOREVER));
        berth_sim_state state;
        OK(berth_sim_state_get(all.gpu, &state));
        assert_int_equal(state.violations, 0);
        close_manager(all.gpu);
    }
}

typedef struct blocked_move {
    berth_manager *gpu;
    berth_pool pool;
    shared_u32 is_prepared;
    shared_u32 has_defragmented;
} blocked_move;

static uint32_t destroy_or_defragment(void *argument, uint32_t thread) {
    blocked_move *all = argument;
    if (thread) {
        berth_defragment_result result;
        while (!load_u32(&all->is_prepared))
            berth__thread_pause();
        uint32_t faults = berth_defragment(all->gpu, NULL, &result) != BERTH_OK || !result.moves;
        store_u32(&all->has_defragmented, 1);
        return faults;
    }
    berth_submission submission;
    uint32_t faults = berth_submit_prepare(all->gpu, &(berth_submit_desc){0}, &submission) != BERTH_OK;
    store_u32(&all->is_prepared, 1);
    while (!lock_is_held(&all->gpu->moving) && !load_u32(&all->has_defragmented))
        berth__thread_pause();
    faults += berth_pool_destroy(all->gpu, all->pool) != BERTH_ERROR_INVALID_ARGUMENT;
    faults += !strstr(watch.said, "commit or cancel it first");
    return faults + (berth_submit_commit(all->gpu, &submission) != BERTH_OK);
}

TEST(destroying_a_pool_is_refused_while_a_move_waits_for_the_callers_submission) {
    blocked_move all = {.gpu = open_sim(builtin_device("discrete"))};
    berth_buffer buffers[64];
    OK(berth_pool_create(all.gpu, &(berth_pool_desc){"other", .size = BERTH_MIB(1)}, &all.pool));
    for (size_t index = 0; index < COUNT_OF(buffers); index++)
        OK(berth_buffer_create(all.gpu, &(berth_buffer_desc){BERTH_MIB(1), .memory.flags = BERTH_MEMORY_MOVABLE},
                               &buffers[index]));
    for (size_t index = 1; index < COUNT_OF(buffers); index += 2)
        OK(berth_buffer_destroy(all.gpu, buffers[index]));

    assert_int_equal(run_threads(2, destroy_or_defragment, &all), 0);

    OK(berth_pool_destroy(all.gpu, all.pool));
    for (size_t index = 0; index < COUNT_OF(buffers); index += 2)
        OK(berth_buffer_destroy(all.gpu, buffers[index]));
    OK(berth_wait_idle(all.gpu, BERTH_FOREVER));
    close_manager(all.gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(no_write_is_lost_to_a_move_on_another_thread),
        CASE(destroying_a_pool_is_refused_while_a_move_waits_for_the_callers_submission),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
