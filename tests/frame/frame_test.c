/* Proves that tickets, frames and frame memory keep their order and refuse misuse. It uses the simulated device, whose
 * queues run only when they have to. */
#include "memory/alloc/allocation.h"
#include "support/harness/test.h"

static berth_manager *open_with(uint32_t frames_in_flight, berth_when_full policy) {
    berth_config config = watched_config();
    config.frames_in_flight = frames_in_flight;
    config.frame_memory_size = BERTH_KIB(64);
    config.when_frame_memory_is_full = policy;
    berth_manager *gpu;
    OK(berth_sim_create(&(berth_sim_desc){.config = config}, &gpu));
    return gpu;
}

static void finish(berth_manager *gpu) {
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
}

static void next_frame(berth_manager *gpu) {
    OK(berth_frame_end(gpu, NULL));
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
}

static uint64_t resources(berth_manager *gpu) {
    berth_sim_state state;
    OK(berth_sim_state_get(gpu, &state));
    return state.resources;
}

static berth_buffer make_buffer(berth_manager *gpu) {
    berth_buffer made;
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){1000}, &made));
    return made;
}

static void note_first(void *order) {
    *(int *)order = *(int *)order * 10 + 1;
}

static void note_second(void *order) {
    *(int *)order = *(int *)order * 10 + 2;
}

TEST(a_queue_waits_for_another) {
    berth_manager *gpu = open_with(0, 0);
    int order = 0;
    const berth_sim_work *works[] = {&(berth_sim_work){note_first, &order}, &(berth_sim_work){note_second, &order}};
    berth_ticket copied;
    berth_ticket drawn;
    OK(berth_submit(gpu, &(berth_submit_desc){BERTH_QUEUE_COPY, 1, &works[0]}, &copied));
    OK(berth_submit(gpu, &(berth_submit_desc){BERTH_QUEUE_GRAPHICS, 1, &works[1], 1, &copied}, &drawn));
    assert_int_equal(berth_ticket_wait(gpu, drawn, 1000), BERTH_ERROR_TIMEOUT);
    assert_true(!order && !watch.said[0]);
    OK(berth_ticket_wait(gpu, drawn, BERTH_FOREVER));
    assert_int_equal(order, 12);
    assert_true(watch.queue_uses == 2 && !watch.queue_locks);
    finish(gpu);
}

TEST(a_wait_that_could_never_end_is_refused) {
    berth_manager *gpu = open_with(0, 0);
    berth_ticket future = {1, BERTH_QUEUE_COMPUTE};
    FAILS(berth_submit(gpu, &(berth_submit_desc){.wait_count = 1, .waits = &future}, NULL),
          BERTH_ERROR_INVALID_ARGUMENT, "ticket 1 of the compute queue could never end");
    FAILS(berth_ticket_wait(gpu, (berth_ticket){0, BERTH_QUEUE_COUNT}, 0), BERTH_ERROR_INVALID_ARGUMENT, "none of");
    berth_submission own;
    OK(berth_submit_prepare(gpu, &(berth_submit_desc){0}, &own));
    FAILS(berth_ticket_wait(gpu, own.signal, BERTH_FOREVER), BERTH_ERROR_INVALID_ARGUMENT, "could never end");
    FAILS(berth_submit(gpu, &(berth_submit_desc){0}, NULL), BERTH_ERROR_INVALID_ARGUMENT, "commit or cancel");
    FAILS(berth_wait_idle(gpu, BERTH_FOREVER), BERTH_ERROR_INVALID_ARGUMENT, "commit or cancel");
    OK(berth_submit_cancel(gpu, &own));
    FAILS(berth_submit_commit(gpu, &own), BERTH_ERROR_INVALID_ARGUMENT, "not the one");
    OK(berth_submit(gpu, &(berth_submit_desc){0}, &future));
    assert_int_equal(future.value, 1);
    finish(gpu);
}

TEST(misuse_of_frames_is_refused) {
    berth_manager *gpu;
    berth_config config = watched_config();
    config.frames_in_flight = BERTH_MAX_FRAMES_IN_FLIGHT + 1;
    FAILS(berth_sim_create(&(berth_sim_desc){.config = config}, &gpu), BERTH_ERROR_INVALID_ARGUMENT, "the most is 8");
    gpu = open_with(0, 0);
    berth_frame_cursor cursor = {0};
    berth_frame_range range;
    FAILS(berth_frame_end(gpu, NULL), BERTH_ERROR_INVALID_ARGUMENT, "none has been begun");
    OK(berth_frame_begin(gpu, 0));
    FAILS(berth_frame_begin(gpu, 0), BERTH_ERROR_INVALID_ARGUMENT, "not been ended");
    OK(berth_frame_alloc(gpu, &cursor, 4, 0, &range));
    FAILS(berth_buffer_destroy(gpu, range.buffer), BERTH_ERROR_INVALID_ARGUMENT, "frame memory 1");
    FAILS(berth_frame_alloc(gpu, &cursor, 0, 0, &range), BERTH_ERROR_INVALID_ARGUMENT, "the size is");
    FAILS(berth_frame_alloc(gpu, &cursor, UINT64_MAX, 0, &range), BERTH_ERROR_INVALID_ARGUMENT, "the size is");
    OK(berth_frame_end(gpu, NULL));
    FAILS(berth_frame_alloc(gpu, &cursor, 4, 0, &range), BERTH_ERROR_INVALID_ARGUMENT, "no frame is open");
    finish(gpu);
}

TEST(a_null_argument_is_refused_by_its_name) {
    berth_manager *gpu = open_with(0, 0);
    berth_transfer_desc nothing = {0};
    FAILS(berth_readback(gpu, &nothing, &nothing, NULL), BERTH_ERROR_INVALID_ARGUMENT,
          "berth_readback was given null for ticket");
    FAILS(berth_upload(gpu, NULL, &nothing, NULL), BERTH_ERROR_INVALID_ARGUMENT, "null for desc");
    FAILS(berth_submit(gpu, NULL, NULL), BERTH_ERROR_INVALID_ARGUMENT, "null for desc");
    FAILS(berth_buffer_create(gpu, NULL, NULL), BERTH_ERROR_INVALID_ARGUMENT, "null for desc or buffer");
    FAILS(berth_submit(gpu, &(berth_submit_desc){0, 1, &(void *){NULL}}, NULL), BERTH_ERROR_INVALID_ARGUMENT,
          "list 0 is null");
    assert_int_equal(berth_readback(NULL, NULL, NULL, NULL), BERTH_ERROR_INVALID_ARGUMENT);
    finish(gpu);
}

TEST(the_pool_of_frame_memory_can_only_be_looked_at) {
    berth_manager *gpu = open_with(0, 0);
    berth_frame_range range;
    berth_pool_info info;
    OK(berth_pool_create(gpu, &(berth_pool_desc){"frame memory 1"}, &(berth_pool){0}));
    OK(berth_frame_begin(gpu, 0));
    OK(berth_frame_alloc(gpu, &(berth_frame_cursor){0}, 4, 0, &range));
    berth_pool own = WHERE(gpu, range.buffer).pool;
    FAILS(berth_buffer_destroy(gpu, range.buffer), BERTH_ERROR_INVALID_ARGUMENT, "Berth's own");
    FAILS(berth_pool_destroy(gpu, own), BERTH_ERROR_INVALID_ARGUMENT, "Berth's own");
    FAILS(berth_pool_reset(gpu, own), BERTH_ERROR_INVALID_ARGUMENT, "Berth's own");
    FAILS(berth_slice_create(gpu, &(berth_slice_desc){own, 4}, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "Berth's own");
    OK(berth_pool_get(gpu, own, &info));
    assert_int_equal(info.reserved_bytes, BERTH_KIB(64));
    OK(berth_frame_end(gpu, NULL));
    finish(gpu);
}

TEST(the_cpu_runs_ahead_by_the_frames_in_flight) {
    for (uint32_t given = 0; given <= BERTH_MAX_FRAMES_IN_FLIGHT; given++) {
        berth_manager *gpu = open_with(given, 0);
        uint32_t begun = 0;
        for (; berth_frame_begin(gpu, 0) == BERTH_OK; begun++)
            OK(berth_frame_end(gpu, NULL));
        assert_int_equal(begun, given ? given : 2);
        finish(gpu);
    }
}

TEST(destruction_waits_for_the_slowest_queue) {
    berth_manager *gpu = open_with(BERTH_MAX_FRAMES_IN_FLIGHT, 0);
    OK(berth_buffer_destroy(gpu, make_buffer(gpu)));
    assert_int_equal(resources(gpu), 0);
    OK(berth_frame_begin(gpu, 0));
    OK(berth_buffer_destroy(gpu, make_buffer(gpu)));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        next_frame(gpu);
        assert_int_equal(resources(gpu), 1);
        OK(berth_sim_advance(gpu, (berth_queue)queue, 1));
    }
    next_frame(gpu);
    assert_int_equal(resources(gpu), 0);
    OK(berth_frame_end(gpu, NULL));
    OK(berth_buffer_destroy(gpu, make_buffer(gpu)));
    assert_int_equal(berth_wait_idle(gpu, 0), BERTH_ERROR_TIMEOUT);
    assert_int_equal(resources(gpu), 1);
    finish(gpu);
}

TEST(a_replaced_attachment_waits_too) {
    berth_manager *gpu = open_with(1, 0);
    berth_allocation memory = allocate(gpu, 4096, BERTH_KIND_BUFFER, (berth_memory_desc){0});
    resource_info plan = {.buffer = &(berth_buffer_desc){256}};
    OK(device_describe(&gpu->device, &plan));
    OK(berth_frame_begin(gpu, 0));
    OK(berth__attach(gpu, memory, OBJECT_BUFFER, plan.native));
    OK(berth__attach(gpu, memory, OBJECT_BUFFER, 0));
    assert_int_equal(resources(gpu), 1);
    next_frame(gpu);
    assert_int_equal(resources(gpu), 0);
    OK(berth_frame_end(gpu, NULL));
    OK(berth_allocation_destroy(gpu, memory));
    finish(gpu);
}

TEST(a_pool_that_is_reset_each_frame_holds_the_frames_in_flight_and_no_more) {
    for (berth_strategy strategy = 0; strategy < BERTH_STRATEGY_BLOCK; strategy++) {
        berth_manager *gpu = open_with(2, 0);
        berth_pool pool;
        OK(berth_pool_create(
            gpu, &(berth_pool_desc){"frame", .strategy = strategy, 2048, .buffer_usage = BERTH_BUFFER_VERTEX}, &pool));
        OK(berth_frame_begin(gpu, 0));
        uint64_t last_offset = UINT64_MAX;
        for (int frame = 0; frame < 10; frame++) {
            berth_buffer slice;
            OK(berth_slice_create(gpu, &(berth_slice_desc){pool, 1024}, &slice));
            assert_int_not_equal(WHERE(gpu, slice).offset, last_offset);
            last_offset = WHERE(gpu, slice).offset;
            OK(berth_pool_reset(gpu, pool));
            FAILS(berth_buffer_destroy(gpu, slice), BERTH_ERROR_INVALID_HANDLE, "stale");
            if (frame)
                FAILS(berth_slice_create(gpu, &(berth_slice_desc){pool, 1}, &slice), BERTH_ERROR_FULL, "is full");
            next_frame(gpu);
        }
        OK(berth_pool_destroy(gpu, pool));
        FAILS(berth_pool_reset(gpu, pool), BERTH_ERROR_INVALID_HANDLE, "stale");
        OK(berth_pool_create(gpu, &(berth_pool_desc){"frame"}, &pool));
        next_frame(gpu);
        assert_true(resources(gpu) == 1 && berth_stats_get(gpu).reserved_bytes);
        next_frame(gpu);
        assert_true(!resources(gpu) && !berth_stats_get(gpu).reserved_bytes);
        finish(gpu);
    }
}

TEST(full_frame_memory_grows_waits_or_fails) {
    for (berth_when_full policy = 0; policy <= BERTH_WHEN_FULL_FAIL; policy++) {
        berth_manager *gpu = open_with(2, policy);
        berth_frame_cursor cursor = {0};
        berth_frame_range ranges[2];
        berth_ticket tickets[BERTH_QUEUE_COUNT];
        OK(berth_frame_begin(gpu, 0));
        OK(berth_frame_alloc(gpu, &cursor, BERTH_KIB(64), 0, &ranges[0]));
        OK(berth_frame_end(gpu, tickets));
        OK(berth_frame_begin(gpu, 0));
        berth_status status = berth_frame_alloc(gpu, &cursor, BERTH_KIB(64), 0, &ranges[1]);
        assert_int_equal(status, policy == BERTH_WHEN_FULL_FAIL ? BERTH_ERROR_FULL : BERTH_OK);
        assert_int_equal(ranges[1].pointer == ranges[0].pointer, policy == BERTH_WHEN_FULL_WAIT);
        assert_int_equal(berth_ticket_wait(gpu, tickets[0], 0) == BERTH_OK, policy == BERTH_WHEN_FULL_WAIT);
        if (policy == BERTH_WHEN_FULL_WAIT)
            FAILS(berth_frame_alloc(gpu, &cursor, 1, 0, ranges), BERTH_ERROR_FULL, "the open frame and 0 in flight");
        finish(gpu);
    }
}

TEST(a_cursor_gives_no_bytes_of_another_frame_or_manager) {
    berth_manager *gpus[] = {open_with(2, 0), open_with(2, 0)};
    berth_frame_cursor cursor = {0};
    berth_frame_range ranges[4];
    OK(berth_frame_begin(gpus[0], 0));
    OK(berth_frame_begin(gpus[1], 0));
    OK(berth_frame_alloc(gpus[0], &cursor, 4, 4, &ranges[0]));
    OK(berth_frame_alloc(gpus[1], &cursor, 4, 4, &ranges[1]));
    OK(berth_frame_alloc(gpus[1], &cursor, 4, 4, &ranges[2]));
    next_frame(gpus[1]);
    OK(berth_frame_alloc(gpus[1], &cursor, 4, 4, &ranges[3]));
    assert_true(ranges[0].buffer.id != ranges[1].buffer.id && ranges[1].offset == 0 && ranges[2].offset == 4);
    assert_ptr_equal(ranges[2].pointer, (char *)ranges[1].pointer + 4);
    assert_int_equal(ranges[3].offset, 1024);
    finish(gpus[0]);
    finish(gpus[1]);
}

TEST(memory_is_flat_over_ten_thousand_frames) {
    berth_manager *gpu = open_with(3, BERTH_WHEN_FULL_GROW);
    berth_frame_cursor cursor = {0};
    uint64_t host_allocations = 0;
    uint64_t seed = 1;
    OK(berth_frame_begin(gpu, 0));
    for (int frame = 0; frame < 10000; frame++) {
        host_allocations = frame == 500 ? watch.host_allocations + watch.blocks_made : host_allocations;
        for (int draw = 0; draw < 20; draw++)
            OK(berth_frame_alloc(gpu, &cursor, 1 + random_below(&seed, 3000), 0, &(berth_frame_range){0}));
        OK(berth_buffer_destroy(gpu, make_buffer(gpu)));
        next_frame(gpu);
    }
    assert_int_equal(watch.host_allocations + watch.blocks_made, host_allocations);
    OK(berth_frame_end(gpu, NULL));
    finish(gpu);
}

TEST(a_lost_device_fails_every_ticket) {
    berth_manager *gpu = open_with(0, 0);
    berth_ticket done;
    berth_ticket pending[BERTH_QUEUE_COUNT];
    OK(berth_submit(gpu, &(berth_submit_desc){0}, &done));
    OK(berth_ticket_wait(gpu, done, BERTH_FOREVER));
    OK(berth_frame_begin(gpu, 0));
    berth_buffer buffer = make_buffer(gpu);
    OK(berth_frame_end(gpu, pending));
    watch.failure = BERTH_ERROR_DEVICE_LOST;
    watch.failures_left[BERTH_DRIVER_WAIT] = 1;
    FAILS(berth_ticket_wait(gpu, pending[0], BERTH_FOREVER), BERTH_ERROR_DEVICE_LOST, "the graphics queue");
    FAILS(berth_ticket_wait(gpu, done, 0), BERTH_ERROR_DEVICE_LOST, "lost");
    FAILS(berth_frame_begin(gpu, 0), BERTH_ERROR_DEVICE_LOST, "lost");
    OK(berth_buffer_destroy(gpu, buffer));
    berth_destroy(gpu);
}

/* A call that fails is made again, and has to succeed then. */
#define RETRIED(call) ((call) == BERTH_OK ? (void)0 : (failures++, OK(call)))

TEST(any_failure_can_be_retried) {
    for (int in_driver = 0; in_driver < 2; in_driver++) {
        for (uint64_t nth = 0, failures = 1; failures; nth++) {
            berth_manager *gpu = open_with(1, BERTH_WHEN_FULL_GROW);
            uint64_t *trap = in_driver ? &watch.call_failure_at : &watch.host_failure_at;
            const uint64_t *count = in_driver ? &watch.all_calls : &watch.host_allocations;
            *trap = *count + nth;
            watch.failure = BERTH_ERROR_DRIVER;
            failures = 0;
            berth_frame_cursor cursor = {0};
            for (uint64_t frame = 1; frame <= 2; frame++) {
                berth_frame_range range;
                berth_buffer buffer;
                RETRIED(berth_frame_begin(gpu, BERTH_FOREVER));
                RETRIED(berth_frame_alloc(gpu, &cursor, frame * BERTH_KIB(60), 0, &range));
                RETRIED(berth_buffer_create(gpu, &(berth_buffer_desc){1000}, &buffer));
                OK(berth_buffer_destroy(gpu, buffer));
                RETRIED(berth_frame_end(gpu, NULL));
            }
            failures += *count > *trap;
            *trap = NEVER;
            assert_true(failures || nth > 5);
            finish(gpu);
        }
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_queue_waits_for_another),
        CASE(a_wait_that_could_never_end_is_refused),
        CASE(misuse_of_frames_is_refused),
        CASE(a_null_argument_is_refused_by_its_name),
        CASE(the_pool_of_frame_memory_can_only_be_looked_at),
        CASE(the_cpu_runs_ahead_by_the_frames_in_flight),
        CASE(destruction_waits_for_the_slowest_queue),
        CASE(a_replaced_attachment_waits_too),
        CASE(a_pool_that_is_reset_each_frame_holds_the_frames_in_flight_and_no_more),
        CASE(full_frame_memory_grows_waits_or_fails),
        CASE(a_cursor_gives_no_bytes_of_another_frame_or_manager),
        CASE(memory_is_flat_over_ten_thousand_frames),
        CASE(a_lost_device_fails_every_ticket),
        CASE(any_failure_can_be_retried),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
