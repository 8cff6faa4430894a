/* Proves that nothing is freed early or kept for ever without frames, when threads destroy buffers and pools with
 * transfers under way while another thread moves their resources. */
#include "base/platform.h"
#include "support/contents/texel_model.h"
#include "support/harness/threads.h"

#define WORKERS 3
#define LIVES 150
#define SIZE BERTH_KIB(32)
#define BUFFERS 4

typedef struct shared {
    berth_manager *gpu;
    shared_u32 finished;
} shared;

static uint32_t live_a_pools_life(berth_manager *gpu, uint32_t thread, uint64_t *seed) {
    const char name[] = {(char)('a' + thread), '\0'};
    bool has_slices = random_below(seed, 2);
    berth_pool_desc desc = {name, .size = 2 * SIZE * BUFFERS, .buffer_usage = has_slices ? BERTH_BUFFER_VERTEX : 0,
                            .flags = BERTH_MEMORY_MOVABLE};
    uint8_t *bytes = random_bytes(seed, SIZE);
    uint8_t *seen = allocate_or_exit(1, SIZE);
    berth_pool pool;
    berth_buffer buffers[BUFFERS];
    berth_ticket ticket = {0};
    uint32_t faults = berth_pool_create(gpu, &desc, &pool);
    for (int index = 0; index < BUFFERS; index++) {
        const void *data = index == BUFFERS - 1 || random_below(seed, 2) ? bytes : NULL;
        uint64_t size = index == BUFFERS - 1 ? SIZE : SIZE / 2 + random_below(seed, SIZE / 2);
        faults += has_slices ? berth_slice_create(gpu, &(berth_slice_desc){pool, size, .data = data}, &buffers[index])
                             : berth_buffer_create(gpu, &(berth_buffer_desc){size, .memory.pool = pool, .data = data},
                                                   &buffers[index]);
    }
    for (int index = 0; index < BUFFERS - 1; index++)
        faults += berth_buffer_destroy(gpu, buffers[index]);
    if (random_below(seed, 2))
        faults += berth_submit(gpu, &(berth_submit_desc){0}, &ticket);
    faults += berth_ticket_wait(gpu, ticket, BERTH_FOREVER);
    berth__thread_pause();
    faults += berth_readback(gpu, &(berth_transfer_desc){buffers[BUFFERS - 1], 0, SIZE}, seen, &ticket);
    bool waits_first = random_below(seed, 2);
    faults += waits_first ? berth_ticket_wait(gpu, ticket, BERTH_FOREVER) : BERTH_OK;
    faults += random_below(seed, 2) ? berth_pool_reset(gpu, pool) : BERTH_OK;
    faults += berth_pool_destroy(gpu, pool);
    faults += berth_ticket_wait(gpu, ticket, BERTH_FOREVER);
    faults += memcmp(seen, bytes, SIZE) != 0;
    free(bytes);
    free(seen);
    return faults;
}

static uint32_t take_part(void *argument, uint32_t thread) {
    shared *all = argument;
    uint64_t seed = (uint64_t)thread << 32;
    uint32_t faults = 0;
    for (int life = 0; life < LIVES && thread < WORKERS; life++)
        faults += live_a_pools_life(all->gpu, thread, &seed);
    add_u32(&all->finished, thread < WORKERS);
    for (; thread == WORKERS && load_u32(&all->finished) < WORKERS; berth__thread_pause()) {
        berth_tick(all->gpu);
        faults += berth_defragment(all->gpu, NULL, NULL);
    }
    return faults;
}

/* More pools are made than a manager has numbers for, so garbage that is never freed fails it too. */
TEST(nothing_is_freed_early_or_kept_for_ever) {
    static const char *const devices[] = {"discrete", "mobile", "d3d12-rebar"};
    for (size_t index = 0; index < COUNT_OF(devices); index++) {
        shared all = {0};
        berth_device_info device = builtin_device(devices[index]);
        berth_sim_state state;
        OK(berth_sim_create(&(berth_sim_desc){&device}, &all.gpu));
        assert_int_equal(run_threads(WORKERS + 1, take_part, &all), 0);
        OK(berth_wait_idle(all.gpu, BERTH_FOREVER));
        OK(berth_sim_state_get(all.gpu, &state));
        assert_int_equal(state.violations, 0);
        close_manager(all.gpu);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(nothing_is_freed_early_or_kept_for_ever),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
