/* Proves that config.on_pressure may call Berth, and that its events come in order. */
#include "memory/context/context.h"
#include "support/harness/test.h"
#include "support/harness/threads.h"

#define SIZE BERTH_MIB(64)
#define THREADS 3
#define ROUNDS 2000

static const uint64_t budget_for[] = {
    [BERTH_PRESSURE_NONE] = 2 * SIZE, [BERTH_PRESSURE_NEAR] = SIZE, [BERTH_PRESSURE_OVER] = SIZE / 2};

static berth_manager *gpu;
static berth_buffer buffer;

/* Only the callback writes this, so TSan reports two calls that overlap. */
static struct {
    bool is_inside;
    uint32_t events;
    uint32_t faults;
    berth_pressure last;
    void (*once)(void); /* runs within the next event */
} heard;

static void ask_for_figures(void *user, const berth_pressure_event *event) {
    (void)user;
    berth_budget budget;
    berth_pool_info pool;
    berth_allocation_info allocation;
    heard.faults += heard.is_inside || event->pressure == heard.last || event->budget != budget_for[event->pressure];
    heard.is_inside = true;
    heard.last = event->pressure;
    heard.events++;
    heard.faults += berth_stats_get(gpu).live_bytes != SIZE;
    heard.faults += berth_budget_get(gpu, event->heap, &budget) || budget.usage != SIZE;
    heard.faults += berth_pool_get(gpu, (berth_pool){0}, &pool) || pool.allocations != 1;
    heard.faults += berth_allocation_get(gpu, berth_buffer_allocation(buffer), &allocation) || allocation.size != SIZE;
    void (*once)(void) = heard.once;
    heard.once = NULL;
    if (once)
        once();
    heard.is_inside = false;
}

static void open_gpu(void) {
    memset(&heard, 0, sizeof heard);
    OK(berth_sim_create(&(berth_sim_desc){.config.on_pressure = ask_for_figures}, &gpu));
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){.size = SIZE}, &buffer));
}

static void close_gpu(void) {
    assert_int_equal(heard.faults, 0);
    OK(berth_buffer_destroy(gpu, buffer));
    berth_destroy(gpu);
}

static void expect_heard(uint32_t events, berth_pressure last) {
    assert_int_equal(heard.events, events);
    assert_int_equal(heard.last, last);
}

static bool always(backend *driver) {
    (void)driver;
    return true;
}

TEST(the_callback_gets_figures_in_a_tick_a_frame_and_a_submission) {
    open_gpu();
    OK(berth_budget_set(gpu, 0, budget_for[BERTH_PRESSURE_OVER]));
    berth_tick(gpu);
    berth_tick(gpu);
    expect_heard(1, BERTH_PRESSURE_OVER);
    OK(berth_budget_set(gpu, 0, budget_for[BERTH_PRESSURE_NEAR]));
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    expect_heard(2, BERTH_PRESSURE_NEAR);
    /* Stands for DXGI's event. */
    const backend_ops *usual = gpu->device.driver->ops;
    backend_ops notifying = *usual;
    notifying.has_new_budgets = always;
    gpu->device.driver->ops = &notifying;
    OK(berth_budget_set(gpu, 0, budget_for[BERTH_PRESSURE_NONE]));
    OK(berth_submit(gpu, &(berth_submit_desc){0}, NULL));
    gpu->device.driver->ops = usual;
    expect_heard(3, BERTH_PRESSURE_NONE);
    OK(berth_frame_end(gpu, NULL));
    close_gpu();
}

static void raise_budget(void) {
    heard.faults += berth_budget_set(gpu, 0, budget_for[BERTH_PRESSURE_NONE]) != BERTH_OK;
}

TEST(a_budget_that_the_callback_sets_is_reported_by_the_next_tick) {
    open_gpu();
    heard.once = raise_budget;
    OK(berth_budget_set(gpu, 0, budget_for[BERTH_PRESSURE_OVER]));
    berth_tick(gpu);
    expect_heard(1, BERTH_PRESSURE_OVER);
    berth_tick(gpu);
    expect_heard(2, BERTH_PRESSURE_NONE);
    close_gpu();
}

static uint32_t raise_budget_and_tick(void *shared, uint32_t thread) {
    (void)shared, (void)thread;
    raise_budget();
    berth_tick(gpu);
    return heard.events != 1;
}

static void tick_on_another_thread(void) {
    heard.faults += run_threads(1, raise_budget_and_tick, NULL);
}

TEST(a_change_that_another_thread_sees_meanwhile_follows_in_order) {
    open_gpu();
    heard.once = tick_on_another_thread;
    OK(berth_budget_set(gpu, 0, budget_for[BERTH_PRESSURE_OVER]));
    berth_tick(gpu);
    expect_heard(2, BERTH_PRESSURE_NONE);
    close_gpu();
}

static uint32_t change_budgets(void *shared, uint32_t thread) {
    (void)shared;
    uint64_t seed = (uint64_t)thread << 32;
    uint32_t faults = 0;
    for (int round = 0; round < ROUNDS; round++) {
        faults += berth_budget_set(gpu, 0, budget_for[random_below(&seed, COUNT_OF(budget_for))]) != BERTH_OK;
        berth_tick(gpu);
    }
    return faults;
}

TEST(racing_ticks_repeat_no_event_and_end_with_the_present_pressure) {
    berth_budget budget;
    open_gpu();
    assert_int_equal(run_threads(THREADS, change_budgets, NULL), 0);
    OK(berth_budget_get(gpu, 0, &budget));
    assert_true(heard.events && budget.budget == budget_for[heard.last]);
    close_gpu();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(the_callback_gets_figures_in_a_tick_a_frame_and_a_submission),
        CASE(a_budget_that_the_callback_sets_is_reported_by_the_next_tick),
        CASE(a_change_that_another_thread_sees_meanwhile_follows_in_order),
        CASE(racing_ticks_repeat_no_event_and_end_with_the_present_pressure),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
