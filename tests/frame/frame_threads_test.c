/* Proves that no memory is reused before its fence. Threads write, submit and destroy ahead of a GPU that runs late and
 * at random, and whose work checks every byte. */
#include <stdlib.h>

#include "base/atomic.h"
#include "support/harness/test.h"
#include "support/harness/threads.h"

#define THREADS 4

typedef struct shared {
    berth_manager *gpu;
    berth_pool pool;
    berth_frame_cursor cursors[THREADS];
    uint64_t seeds[THREADS];
    shared_u32 submitted;
    shared_u32 intact;
} shared;

typedef struct reading {
    shared *all;
    const uint8_t *bytes;
    uint64_t size;
    uint8_t value;
} reading;

static void read_on_the_gpu(void *user) {
    reading *job = user;
    uint64_t index = 0;
    while (index < job->size && job->bytes[index] == job->value)
        index++;
    add_u32(&job->all->intact, index == job->size);
    free(job);
}

/* What is not frame memory is destroyed before it is even submitted. */
static void *take_bytes(shared *all, uint32_t thread, uint64_t size) {
    uint64_t *seed = &all->seeds[thread];
    uint64_t source = random_below(seed, 4);
    if (source > 1) {
        berth_frame_range range;
        berth_frame_alloc(all->gpu, &all->cursors[thread], size, random_below(seed, 40), &range);
        return range.pointer;
    }
    berth_buffer buffer;
    berth_buffer_info info;
    if (source)
        berth_slice_create(all->gpu, &(berth_slice_desc){all->pool, size}, &buffer);
    else
        berth_buffer_create(all->gpu, &(berth_buffer_desc){size, .memory = {BERTH_INTENT_UPLOAD, BERTH_MEMORY_MAPPED}},
                            &buffer);
    berth_buffer_get(all->gpu, buffer, &info);
    return berth_buffer_destroy(all->gpu, buffer) == BERTH_OK ? info.mapped : NULL;
}

static uint32_t record_a_frame(void *argument, uint32_t thread) {
    shared *all = argument;
    uint64_t *seed = &all->seeds[thread];
    uint32_t faults = 0;
    for (int draw = 0; draw < 30; draw++) {
        uint64_t size = random_size(seed, 11);
        uint8_t *bytes = take_bytes(all, thread, size);
        if (!bytes)
            return 1;
        reading *job = malloc(sizeof *job);
        *job = (reading){all, bytes, size, (uint8_t)random_below(seed, 256)};
        memset(bytes, job->value, size);
        const berth_sim_work *work = &(berth_sim_work){read_on_the_gpu, job};
        berth_queue queue = (berth_queue)random_below(seed, BERTH_QUEUE_COUNT);
        faults += berth_submit(all->gpu, &(berth_submit_desc){queue, 1, &work}, NULL) != BERTH_OK;
        add_u32(&all->submitted, 1);
        if (!random_below(seed, 16))
            berth_sim_advance(all->gpu, queue, random_below(seed, 12));
    }
    return faults;
}

TEST(nothing_is_reused_before_its_fence) {
    for (berth_when_full policy = BERTH_WHEN_FULL_GROW; policy <= BERTH_WHEN_FULL_WAIT; policy++) {
        shared all = {.seeds = {1ULL << 32, 2ULL << 32, 3ULL << 32, 4ULL << 32}};
        berth_config config = {.frames_in_flight = 4,
                               .frame_memory_size = BERTH_KIB(policy == BERTH_WHEN_FULL_WAIT ? 48 : 4),
                               .when_frame_memory_is_full = policy};
        OK(berth_sim_create(&(berth_sim_desc){.config = config}, &all.gpu));
        berth_pool_desc desc = {"slices", BERTH_INTENT_UPLOAD, .size = BERTH_MIB(1),
                                .buffer_usage = BERTH_BUFFER_VERTEX};
        OK(berth_pool_create(all.gpu, &desc, &all.pool));
        for (int frame = 0; frame < 100; frame++) {
            OK(berth_frame_begin(all.gpu, BERTH_FOREVER));
            assert_int_equal(run_threads(THREADS, record_a_frame, &all), 0);
            OK(berth_frame_end(all.gpu, NULL));
        }
        OK(berth_wait_idle(all.gpu, BERTH_FOREVER));
        assert_int_equal(load_u32(&all.intact), load_u32(&all.submitted));
        close_manager(all.gpu);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(nothing_is_reused_before_its_fence),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
