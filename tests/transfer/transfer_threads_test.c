/* Proves that staging memory is not reused early when threads share a little of it on a slow simulated GPU, while
 * another thread paces the frames. */
#include "support/contents/texel_model.h"
#include "support/harness/threads.h"

#include "base/platform.h"

#define WORKERS 3
#define SIZE BERTH_KIB(64)

typedef struct shared {
    berth_manager *gpu;
    berth_pool pool;
    shared_u32 finished;
} shared;

static uint32_t write_a_range(berth_manager *gpu, berth_buffer buffer, uint8_t *kept, uint64_t *seed,
                              uint8_t **borrowed) {
    berth_transfer_desc desc = {buffer, .size = random_size(seed, 16)};
    desc.offset = random_below(seed, SIZE - desc.size + 1);
    uint8_t *bytes = *borrowed = random_bytes(seed, desc.size);
    uint64_t form = random_below(seed, 4);
    berth_upload_space space;
    memcpy(kept + desc.offset, bytes, desc.size);
    desc.flags = form == 0 ? BERTH_UPLOAD_BORROW : form == 1 ? BERTH_UPLOAD_OR_FAIL : 0;
    if (form == 1 && desc.size < 4096 && berth_upload_begin(gpu, &desc, &space) == BERTH_OK) {
        memcpy(space.pointer, bytes, desc.size);
        if (berth_upload_commit(gpu, &space, NULL) == BERTH_OK)
            return 0;
        berth_upload_cancel(gpu, &space);
    }
    desc.flags &= BERTH_UPLOAD_BORROW;
    return berth_upload(gpu, &desc, bytes, NULL) != BERTH_OK;
}

static uint32_t live_a_buffers_life(const shared *all, uint64_t *seed) {
    uint8_t *kept = random_bytes(seed, SIZE);
    uint8_t *seen = allocate_or_exit(1, SIZE);
    uint8_t *borrowed[6];
    berth_buffer buffer;
    berth_ticket ticket;
    uint32_t faults =
        (random_below(seed, 2)
             ? berth_slice_create(all->gpu, &(berth_slice_desc){all->pool, SIZE, .data = kept}, &buffer)
             : berth_buffer_create(all->gpu, &(berth_buffer_desc){SIZE, .data = kept}, &buffer)) != BERTH_OK;
    for (size_t index = 0; index < COUNT_OF(borrowed); index++)
        faults += write_a_range(all->gpu, buffer, kept, seed, &borrowed[index]);
    faults += berth_readback(all->gpu, &(berth_transfer_desc){buffer, 0, SIZE}, seen, &ticket) != BERTH_OK;
    faults += berth_buffer_destroy(all->gpu, buffer) != BERTH_OK;
    faults += berth_ticket_wait(all->gpu, ticket, BERTH_FOREVER) != BERTH_OK;
    faults += memcmp(seen, kept, SIZE) != 0;
    for (size_t index = 0; index < COUNT_OF(borrowed); index++)
        free(borrowed[index]);
    free(kept);
    free(seen);
    return faults;
}

static uint32_t take_part(void *argument, uint32_t thread) {
    shared *all = argument;
    uint64_t seed = (uint64_t)thread << 32;
    uint32_t faults = 0;
    for (int life = 0; life < 60 && thread < WORKERS; life++)
        faults += live_a_buffers_life(all, &seed);
    add_u32(&all->finished, thread < WORKERS);
    while (thread == WORKERS && load_u32(&all->finished) < WORKERS) {
        faults += berth_frame_begin(all->gpu, BERTH_FOREVER) != BERTH_OK;
        berth_queue queue = (berth_queue)random_below(&seed, BERTH_QUEUE_COUNT);
        faults += berth_submit(all->gpu, &(berth_submit_desc){queue}, NULL) != BERTH_OK;
        berth_sim_advance(all->gpu, queue, random_below(&seed, 3));
        berth__thread_pause();
        faults += berth_frame_end(all->gpu, NULL) != BERTH_OK;
        berth_trim(all->gpu);
    }
    return faults;
}

TEST(nothing_is_reused_before_its_fence) {
    static const char *const devices[] = {"discrete", "mobile", "d3d12-tier2"};
    for (uint32_t run = 0; run < 2 * COUNT_OF(devices); run++) {
        shared all = {0};
        berth_device_info device = builtin_device(devices[run / 2]);
        berth_config config = {.staging_size = 2 * SIZE, .upload_bytes_per_frame = 10000};
        OK(berth_sim_create(&(berth_sim_desc){&device, config}, &all.gpu));
        OK(berth_pool_create(all.gpu,
                             &(berth_pool_desc){"slices", .size = BERTH_MIB(16), .buffer_usage = BERTH_BUFFER_VERTEX},
                             &all.pool));
        assert_int_equal(run_threads(WORKERS + run % 2, take_part, &all), 0);
        OK(berth_wait_idle(all.gpu, BERTH_FOREVER));
        berth_sim_state state;
        OK(berth_sim_state_get(all.gpu, &state));
        assert_int_equal(state.violations, 0);
        close_manager(all.gpu);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(nothing_is_reused_before_its_fence),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
