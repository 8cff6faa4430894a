/* Proves that snapshots and traces stay consistent while other threads allocate. */
#include "base/atomic.h"
#include "support/harness/test.h"
#include "support/harness/threads.h"
#include "support/harness/written.h"

#define MAKERS 3
#define WATCHERS 2
#define ROUNDS 100
#define AT_ONCE 40

typedef struct scene {
    berth_manager *gpu;
    shared_u32 finished;
} scene;

static uint32_t make_and_destroy(berth_manager *gpu, uint32_t thread) {
    const char name[] = {(char)('a' + thread), '\0'};
    uint64_t seed = (uint64_t)thread << 32;
    uint32_t wrong = 0;
    for (int round = 0; round < ROUNDS; round++) {
        berth_pool pool;
        berth_buffer made[AT_ONCE];
        wrong += berth_pool_create(gpu, &(berth_pool_desc){.name = name}, &pool) != BERTH_OK;
        for (int index = 0; index < AT_ONCE; index++) {
            berth_buffer_desc desc = {random_size(&seed, 22), BERTH_BUFFER_ADDRESS, .name = name};
            desc.memory.pool.id = index % 4 ? 0 : pool.id;
            wrong += berth_buffer_create(gpu, &desc, &made[index]) != BERTH_OK;
        }
        for (int index = 0; index < AT_ONCE; index++)
            wrong += berth_buffer_destroy(gpu, made[index]) != BERTH_OK;
        wrong += berth_pool_destroy(gpu, pool) != BERTH_OK;
    }
    return wrong;
}

/* No two entries overlap, and each is in a block of a heap and of a pool. */
static uint32_t count_faults(const berth_snapshot *snapshot) {
    uint32_t wrong = 0;
    uint64_t in_pools = 0;
    for (uint32_t index = 1; index < snapshot->entry_count; index++) {
        const berth_snapshot_entry *low = &snapshot->entries[index - 1];
        wrong += low->block == low[1].block && low->offset + low->size + low->padding > low[1].offset;
    }
    for (uint32_t index = 0; index < snapshot->pool_count; index++)
        in_pools += snapshot->pools[index].allocations;
    const berth_usage *heap = &snapshot->heaps[0];
    return wrong + (in_pools != snapshot->entry_count) + (heap->allocations != in_pools) +
           (heap->live_bytes + heap->padding_bytes > heap->reserved_bytes);
}

static uint32_t work(void *shared, uint32_t thread) {
    scene *all = shared;
    uint32_t wrong = 0;
    if (thread < MAKERS) {
        wrong = make_and_destroy(all->gpu, thread);
        add_u32(&all->finished, 1);
    }
    while (thread >= MAKERS && load_u32(&all->finished) < MAKERS) {
        berth_snapshot *snapshot;
        berth_address_info found;
        wrong += berth_snapshot_create(all->gpu, &snapshot) == BERTH_OK ? count_faults(snapshot) : 1;
        wrong += berth_address_find(all->gpu, 1, &found);
        berth_snapshot_destroy(snapshot);
        berth_tick(all->gpu);
    }
    return wrong;
}

static void run_scene(written *trace) {
    scene all = {0};
    OK(berth_sim_create(&(berth_sim_desc){0}, &all.gpu));
    if (trace)
        OK(berth_trace_start(all.gpu, writer_to(trace)));
    assert_int_equal(run_threads(MAKERS + WATCHERS, work, &all), 0);
    assert_true(berth_validate(all.gpu));
    berth_destroy(all.gpu);
}

TEST(snapshots_are_whole_beside_other_threads) {
    run_scene(NULL);
}

TEST(the_trace_of_many_threads_replays) {
    written trace = {0};
    run_scene(&trace);
    assert_int_equal(replay_written(&trace).allocations, MAKERS * ROUNDS * AT_ONCE);
    free(trace.text);
}

int main(void) {
    const struct CMUnitTest tests[] = {CASE(snapshots_are_whole_beside_other_threads),
                                       CASE(the_trace_of_many_threads_replays)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
