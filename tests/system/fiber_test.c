/* Proves that Berth works in a job system whose fibers yield in Berth's callbacks and resume on another thread. */
#ifdef _WIN32
#include <windows.h>
#else
#include <ucontext.h>
#endif

#include "base/platform.h"
#include "frame/frames.h"
#include "support/harness/test.h"
#include "support/harness/threads.h"

#define STACK_SIZE BERTH_MIB(1)
#define BUFFERS 16
#define SIZE BERTH_KIB(64)

static berth_manager *gpu;
static void (*job)(void);
static bool job_is_done;
static bool is_in_job;
static uint32_t faults; /* cmocka cannot fail a test from a fiber */
static uint32_t moves;

static void run_job(void);

#ifdef _WIN32
static void *job_fiber;
static void *worker_fiber;

static void WINAPI enter_job(void *unused) {
    (void)unused;
    run_job();
}

static void make_fiber(void) {
    if (job_fiber)
        DeleteFiber(job_fiber);
    job_fiber = CreateFiber(STACK_SIZE, enter_job, NULL);
}

static void switch_to_job(void) {
    worker_fiber = ConvertThreadToFiber(NULL);
    SwitchToFiber(job_fiber);
    ConvertFiberToThread();
}

static void switch_to_worker(void) {
    SwitchToFiber(worker_fiber);
}
#else
static ucontext_t job_fiber;
static ucontext_t worker_fiber;

static void make_fiber(void) {
    static char stack[STACK_SIZE];
    getcontext(&job_fiber);
    job_fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    makecontext(&job_fiber, run_job, 0);
}

static void switch_to_job(void) {
    swapcontext(&worker_fiber, &job_fiber);
}

static void switch_to_worker(void) {
    swapcontext(&job_fiber, &worker_fiber);
}
#endif

static void run_job(void) {
    job();
    job_is_done = true;
    switch_to_worker();
}

static void yield(void) {
    if (is_in_job)
        switch_to_worker();
}

static void start(void (*work)(void)) {
    job = work;
    job_is_done = false;
    faults = 0;
    make_fiber();
}

static uint32_t resume(void *unused, uint32_t thread) {
    (void)unused, (void)thread;
    is_in_job = true;
    switch_to_job();
    is_in_job = false;
    return 0;
}

static void resume_here(void) {
    resume(NULL, 0);
}

static void resume_elsewhere(void) {
    run_threads(1, resume, NULL);
}

static void expect_job_done(void) {
    assert_true(job_is_done);
    assert_int_equal(faults, 0);
    require(lock_try(&frames_in(gpu)->submit_lock));
    lock_release(&frames_in(gpu)->submit_lock);
}

static void expect(berth_status status, berth_status expected) {
    faults += status != expected;
}

static void must(berth_status status) {
    expect(status, BERTH_OK);
}

static void yield_for_queue(void *user, berth_queue queue) {
    (void)user, (void)queue;
    yield();
}

static void keep_running(void *user, berth_queue queue) {
    (void)user, (void)queue;
}

static void submit(void) {
    must(berth_submit(gpu, &(berth_submit_desc){0}, NULL));
}

static void upload_from_another_job(void) {
    berth_buffer buffer;
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){4, .data = "one"}, &buffer));
    OK(berth_buffer_destroy(gpu, buffer));
}

static void finish(void) {
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
}

TEST(a_submission_may_end_in_another_thread_while_its_first_runs_other_jobs) {
    OK(berth_sim_create(&(berth_sim_desc){.config = {.lock_queue = yield_for_queue, keep_running}}, &gpu));
    start(submit);
    resume_here();
    assert_false(job_is_done);
    upload_from_another_job();
    resume_elsewhere();
    expect_job_done();
    finish();
}

static void submit_in_two_steps(void) {
    berth_submission own;
    must(berth_submit_prepare(gpu, &(berth_submit_desc){0}, &own));
    yield();
    must(berth_submit_cancel(gpu, &own));
    must(berth_submit_prepare(gpu, &(berth_submit_desc){0}, &own));
    must(berth_sim_submit(gpu, &own));
    yield();
    must(berth_submit_commit(gpu, &own));
    expect(berth_submit_commit(gpu, &own), BERTH_ERROR_INVALID_ARGUMENT);
    must(berth_ticket_wait(gpu, own.signal, BERTH_FOREVER));
}

TEST(the_second_step_may_be_in_another_thread) {
    OK(berth_sim_create(&(berth_sim_desc){0}, &gpu));
    start(submit_in_two_steps);
    resume_here();
    resume_elsewhere();
    resume_here();
    expect_job_done();
    finish();
}

static uint64_t name_the_fiber(void *user) {
    (void)user;
    return is_in_job ? 2 : 1;
}

static void upload_between_the_steps(void) {
    berth_submission own;
    must(berth_submit_prepare(gpu, &(berth_submit_desc){0}, &own));
    yield();
    expect(berth_buffer_create(gpu, &(berth_buffer_desc){4, .data = "one"}, &(berth_buffer){0}),
           BERTH_ERROR_INVALID_ARGUMENT);
    must(berth_submit_cancel(gpu, &own));
}

TEST(refusals_follow_the_fiber_if_the_engine_names_it) {
    OK(berth_sim_create(&(berth_sim_desc){.config.fiber_id = name_the_fiber}, &gpu));
    start(upload_between_the_steps);
    resume_here();
    upload_from_another_job();
    resume_elsewhere();
    expect_job_done();
    finish();
}

static void yield_for_message(void *user, berth_severity severity, const char *message) {
    (void)user, (void)severity, (void)message;
    yield();
}

static void *yield_and_allocate(void *user, size_t size, size_t alignment) {
    (void)user;
    yield();
    return berth__system_allocate(size, alignment);
}

static void yield_and_free(void *user, void *memory, size_t size) {
    (void)user, (void)size;
    yield();
    berth__system_free(memory);
}

static void yield_for_block(void *user, const berth_block_event *event) {
    (void)user, (void)event;
    yield();
}

static void yield_for_pressure(void *user, const berth_pressure_event *event) {
    (void)user, (void)event;
    yield();
}

static void yield_for_move(void *user, const berth_move_event *event) {
    (void)user, (void)event;
    moves++;
    yield();
}

static berth_status yield_for_driver(void *user, const berth_driver_call *call) {
    (void)user, (void)call;
    yield();
    return BERTH_OK;
}

static void play_some_frames(void) {
    static uint8_t bytes[SIZE];
    berth_buffer buffers[BUFFERS];
    berth_buffer_desc desc = {SIZE, BERTH_BUFFER_SHADER_READ, .memory.flags = BERTH_MEMORY_MOVABLE, .data = bytes};
    for (int index = 0; index < BUFFERS; index++) {
        memset(bytes, index, SIZE);
        must(berth_buffer_create(gpu, &desc, &buffers[index]));
        must(berth_view_create(gpu, &(berth_view_desc){buffers[index]}, &(berth_view){0}));
    }
    for (int index = 0; index < BUFFERS; index++)
        must(index % 4 ? berth_buffer_destroy(gpu, buffers[index]) : BERTH_OK);
    must(berth_budget_set(gpu, 0, 2 * SIZE));
    for (int frame = 0; frame < 6; frame++) {
        must(berth_frame_begin(gpu, BERTH_FOREVER));
        must(berth_residency_update(gpu, NULL, NULL));
        must(berth_budget_set(gpu, 0, 0));
        must(berth_defragment(gpu, NULL, NULL));
        expect(berth_buffer_destroy(gpu, buffers[1]), BERTH_ERROR_INVALID_HANDLE);
        submit();
        submit_in_two_steps();
        must(berth_frame_end(gpu, NULL));
    }
    for (int index = 0; index < BUFFERS; index += 4) {
        must(berth_buffer_read(gpu, buffers[index], 0, bytes, SIZE));
        faults += bytes[0] != index || bytes[SIZE - 1] != index;
        must(berth_buffer_destroy(gpu, buffers[index]));
    }
}

TEST(any_callback_may_return_in_another_thread) {
    berth_config config = {.host_memory = {yield_and_allocate, yield_and_free},
                           .log.write = yield_for_message,
                           .block_size = 4 * SIZE,
                           .on_block = yield_for_block,
                           .on_pressure = yield_for_pressure,
                           .on_move = yield_for_move,
                           .on_driver_call = yield_for_driver,
                           .lock_queue = yield_for_queue,
                           .unlock_queue = yield_for_queue};
    for (uint64_t seed = 0; seed < 2ULL << 32; seed += 1ULL << 32) {
        uint64_t state = seed;
        OK(berth_sim_create(&(berth_sim_desc){.config = config}, &gpu));
        moves = 0;
        for (start(play_some_frames); !job_is_done;)
            (random_below(&state, 2) ? resume_here : resume_elsewhere)();
        expect_job_done();
        assert_true(moves);
        finish();
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_submission_may_end_in_another_thread_while_its_first_runs_other_jobs),
        CASE(the_second_step_may_be_in_another_thread),
        CASE(refusals_follow_the_fiber_if_the_engine_names_it),
        CASE(any_callback_may_return_in_another_thread),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
