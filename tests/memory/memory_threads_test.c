/* Proves that threads can share a manager's locks, allocations, pools and staging buffers. */
#include "memory/context/context.h"
#include "support/harness/test.h"
#include "support/harness/threads.h"

#define SLOTS 512

typedef struct shared {
    berth_manager *gpu;
    uint64_t slots[SLOTS];
    lock mutex;
    uint64_t counter;
} shared;

static berth_manager *open_unwatched(void) {
    berth_manager *gpu;
    OK(berth_sim_create(&(berth_sim_desc){0}, &gpu));
    return gpu;
}

static void close_unwatched(berth_manager *gpu) {
    berth_sim_state state;
    berth_trim(gpu);
    OK(berth_sim_state_get(gpu, &state));
    assert_true(!state.violations && !state.blocks && !state.resources);
    close_manager(gpu);
}

/* Real collisions are a matter of luck, so this stands in for them. */
static void leave_the_shared_shard(berth_manager *gpu) {
    store_u32(&gpu->default_pool.first_shard.collisions, COLLISIONS_TO_SPLIT);
    pool_rebalance(thread_shard(&gpu->default_pool), callbacks_of(gpu));
}

static uint32_t count_under_lock(void *argument, uint32_t thread) {
    shared *all = argument;
    for (uint32_t step = 0; step < 20000; step++) {
        lock_acquire(&all->mutex);
        all->counter++;
        if ((step + thread) % 1000 == 0) /* so that the others go to sleep */
            berth__thread_pause();
        lock_release(&all->mutex);
    }
    return 0;
}

TEST(the_lock_excludes_and_wakes) {
    shared all = {0};
    berth__lock_init(&all.mutex, RANK_NONE);
    run_threads(6, count_under_lock, &all);
    assert_int_equal(all.counter, 6 * 20000);
    berth__lock_finish(&all.mutex);
}

/* Thread 0 is a holder that was preempted between its load and its store, while the other went to sleep. */
static uint32_t open_without_waking(void *argument, uint32_t thread) {
    shared *all = argument;
    if (thread) {
        lock_acquire(&all->mutex);
        all->counter++;
        lock_release(&all->mutex);
        return 0;
    }
    for (int naps = 0; naps < 200; naps += load_u32(&all->mutex.state) == LOCK_HELD_WITH_SLEEPERS)
        berth__thread_pause();
    store_u32(&all->mutex.state, LOCK_OPEN);
    return 0;
}

TEST(a_sleeper_that_is_not_woken_still_gets_the_lock) {
    shared all = {0};
    berth__lock_init(&all.mutex, RANK_NONE);
    lock_acquire(&all.mutex);
    run_threads(2, open_without_waking, &all);
    assert_int_equal(all.counter, 1);
    berth__lock_finish(&all.mutex);
}

/* Each buffer is full of its own handle, so an overlap shows. */
static uint32_t check_and_destroy(berth_manager *gpu, berth_buffer buffer) {
    berth_buffer_info info;
    uint32_t faults = berth_buffer_get(gpu, buffer, &info) != BERTH_OK;
    for (uint64_t word = 0; word < info.size / 8; word++)
        faults += ((uint64_t *)info.mapped)[word] != buffer.id;
    return faults + (berth_buffer_destroy(gpu, buffer) != BERTH_OK);
}

static uint32_t trade_buffers(void *argument, uint32_t thread) {
    shared *all = argument;
    uint64_t seed = (uint64_t)thread << 32;
    uint32_t faults = 0;
    for (int step = 0; step < 6000 && !faults; step++) {
        berth_buffer_desc desc = {.size = 8 * random_size(&seed, 9),
                                  .memory = {(berth_intent)(1 + step % 3), BERTH_MEMORY_MAPPED},
                                  .name = step % 2 ? "traded" : NULL};
        desc.memory.flags |= step % 97 ? 0 : BERTH_MEMORY_DEDICATED;
        berth_buffer made;
        berth_buffer_info info;
        if (berth_buffer_create(all->gpu, &desc, &made) != BERTH_OK ||
            berth_buffer_get(all->gpu, made, &info) != BERTH_OK)
            return 1;
        for (uint64_t word = 0; word < info.size / 8; word++)
            ((uint64_t *)info.mapped)[word] = made.id;
        uint64_t old = __atomic_exchange_n(&all->slots[random_below(&seed, SLOTS)], made.id, __ATOMIC_ACQ_REL);
        faults += old ? check_and_destroy(all->gpu, (berth_buffer){old}) : 0;
        if (step % 1000 == 0) {
            leave_the_shared_shard(all->gpu);
            berth_tick(all->gpu);
            berth_trim(all->gpu);
            faults += !berth_validate(all->gpu) + (berth_stats_get(all->gpu).allocations > 2ULL * SLOTS);
        }
    }
    return faults;
}

TEST(any_thread_frees_what_another_made) {
    shared all = {.gpu = open_unwatched()};
    assert_int_equal(run_threads(12, trade_buffers, &all), 0);
    assert_int_equal(load_u32(&all.gpu->default_pool.shard_count), MAX_SHARDS);
    for (int slot = 0; slot < SLOTS; slot++)
        assert_int_equal(check_and_destroy(all.gpu, (berth_buffer){all.slots[slot]}), 0);
    close_unwatched(all.gpu);
}

static uint32_t destroy_all(void *argument, uint32_t thread) {
    shared *all = argument;
    uint32_t destroyed = 0;
    for (int slot = 0; slot < SLOTS; slot++) {
        berth_allocation victim = {all->slots[slot]};
        if (thread % 2) {
            berth_allocation_map(all->gpu, victim, &(void *){0});
            berth_allocation_set_name(all->gpu, victim, "doomed");
        }
        destroyed += berth_allocation_destroy(all->gpu, victim) == BERTH_OK;
    }
    return destroyed;
}

TEST(of_racing_frees_exactly_one_succeeds) {
    shared all = {.gpu = open_unwatched()};
    for (int round = 0; round < 30; round++) {
        for (int slot = 0; slot < SLOTS; slot++)
            all.slots[slot] =
                allocate(all.gpu, 64, BERTH_KIND_BUFFER, (berth_memory_desc){.intent = BERTH_INTENT_UPLOAD}).id;
        assert_int_equal(run_threads(4, destroy_all, &all), SLOTS);
    }
    close_unwatched(all.gpu);
}

static uint32_t copy_own_textures(void *argument, uint32_t thread) {
    berth_manager *gpu = ((shared *)argument)->gpu;
    uint32_t faults = 0;
    for (uint32_t step = 1; step < 60; step++) {
        berth_texture made;
        berth_texture_desc desc = {.shape = {.format = BERTH_FORMAT_R8_UNORM, .width = step + thread, .height = 9}};
        faults += berth_texture_create(gpu, &desc, &made) != BERTH_OK;
        pattern contents = in_texture(made);
        uint64_t wrong_bytes = 1;
        faults += pattern_write(gpu, &contents) != BERTH_OK ||
                  pattern_check(gpu, &contents, &wrong_bytes) != BERTH_OK || wrong_bytes;
        faults += berth_texture_destroy(gpu, made) != BERTH_OK;
        berth_trim(gpu);
    }
    return faults;
}

TEST(threads_share_the_staging_buffers) {
    shared all = {.gpu = open_unwatched()};
    assert_int_equal(run_threads(4, copy_own_textures, &all), 0);
    close_unwatched(all.gpu);
}

static uint32_t use_and_reset_pools(void *argument, uint32_t thread) {
    shared *all = argument;
    berth_pool common = {all->slots[thread % 4]};
    uint32_t faults = 0;
    for (uint64_t step = 0; step < 3000; step++) {
        berth_buffer slice;
        berth_buffer placed = {0};
        berth_status status = berth_slice_create(
            all->gpu, &(berth_slice_desc){common, 256 + step % 3 * 256, .alignment = 256, .name = "s"}, &slice);
        faults += status != BERTH_OK && status != BERTH_ERROR_FULL;
        /* Another thread's reset may take either at any time. */
        if (step % 5 == 0)
            berth_buffer_place(all->gpu, &(berth_buffer_desc){.size = 64}, berth_buffer_allocation(slice), 0, &placed);
        berth_buffer_destroy(all->gpu, slice);
        berth_buffer_destroy(all->gpu, placed);
        if (step % 200 == 0) {
            berth_pool own;
            char name[] = {(char)('a' + thread), 0};
            faults += berth_pool_reset(all->gpu, common) != BERTH_OK;
            faults += berth_pool_create(all->gpu, &(berth_pool_desc){name, .size = 4096, .budget = BERTH_MIB(1)},
                                        &own) != BERTH_OK;
            faults += berth_buffer_create(all->gpu, &(berth_buffer_desc){8192, .memory.pool = own}, &slice) != BERTH_OK;
            faults += !berth_validate(all->gpu) + (berth_pool_destroy(all->gpu, own) != BERTH_OK);
        }
    }
    return faults;
}

TEST(pools_are_made_used_and_reset_from_any_thread) {
    static const char *const names[] = {"tlsf", "linear", "ring", "block"};
    shared all = {.gpu = open_unwatched()};
    berth_pool pools[4];
    for (berth_strategy strategy = 0; strategy < 4; strategy++) {
        berth_pool_desc desc = {names[strategy],
                                BERTH_INTENT_UPLOAD,
                                strategy,
                                65536,
                                0,
                                strategy == BERTH_STRATEGY_BLOCK ? 256 : 0,
                                .buffer_usage = BERTH_BUFFER_VERTEX};
        OK(berth_pool_create(all.gpu, &desc, &pools[strategy]));
        all.slots[strategy] = pools[strategy].id;
    }
    assert_int_equal(run_threads(12, use_and_reset_pools, &all), 0);
    assert_int_equal(berth_stats_get(all.gpu).allocations, 0);
    for (int index = 0; index < 4; index++)
        OK(berth_pool_destroy(all.gpu, pools[index]));
    close_unwatched(all.gpu);
}

TEST(a_shard_borrows_room_until_threads_collide) {
    berth_manager *gpu = open_unwatched();
    berth_allocation first = allocate(gpu, 64, BERTH_KIND_BUFFER, (berth_memory_desc){0});
    leave_the_shared_shard(gpu);
    berth_allocation borrowed = allocate(gpu, 64, BERTH_KIND_BUFFER, (berth_memory_desc){0});
    assert_int_equal(WHERE(gpu, borrowed).block, WHERE(gpu, first).block);
    store_u32(&thread_shard(&gpu->default_pool)->collisions, COLLISIONS_TO_SPLIT);
    berth_allocation apart = allocate(gpu, 64, BERTH_KIND_BUFFER, (berth_memory_desc){0});
    assert_int_not_equal(WHERE(gpu, apart).block, WHERE(gpu, first).block);
    berth_destroy(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(the_lock_excludes_and_wakes),
        CASE(a_sleeper_that_is_not_woken_still_gets_the_lock),
        CASE(any_thread_frees_what_another_made),
        CASE(of_racing_frees_exactly_one_succeeds),
        CASE(threads_share_the_staging_buffers),
        CASE(pools_are_made_used_and_reset_from_any_thread),
        CASE(a_shard_borrows_room_until_threads_collide),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
