/* Implements the tests' shared checks, and counts a manager's messages, allocations and driver calls. */
#include "support/harness/test.h"

#include <stdio.h>

#include "base/platform.h"

watcher watch;

int watch_reset(void **state) {
    (void)state;
    watch = (watcher){.host_failure_at = NEVER,
                      .call_failure_at = NEVER,
                      .largest_block = NEVER,
                      .failure = BERTH_ERROR_OUT_OF_DEVICE_MEMORY};
    return 0;
}

int watch_check(void **state) {
    (void)state;
    assert_int_equal(watch.host_bytes, 0);
    assert_int_equal(watch.blocks_made, watch.blocks_released);
    assert_int_equal(watch.violations, 0);
    assert_int_equal(watch.queue_locks, 0);
    return 0;
}

static void on_message(void *user, berth_severity severity, const char *message) {
    (void)user;
    watch.warnings += severity == BERTH_SEVERITY_WARNING;
    watch.violations += strstr(message, "simulated device:") != NULL;
    size_t used = strlen(watch.said) < sizeof watch.said / 2 ? strlen(watch.said) : 0;
    snprintf(watch.said + used, sizeof watch.said - used, "%s\n", message);
}

static void *on_allocate(void *user, size_t size, size_t alignment) {
    (void)user;
    assert_true(size && is_power_of_two(alignment) && alignment <= 128);
    if (watch.host_allocations++ == watch.host_failure_at)
        return NULL;
    watch.host_bytes += size;
    void *memory = berth__system_allocate(size, alignment);
    return memset(memory, 0xEE, size);
}

static void on_free(void *user, void *memory, size_t size) {
    (void)user;
    watch.host_bytes -= size;
    berth__system_free(memory);
}

static berth_status on_driver_call(void *user, const berth_driver_call *call) {
    (void)user;
    watch.calls[call->op]++;
    watch.last_call[call->op] = *call;
    bool fails = watch.all_calls++ == watch.call_failure_at || watch.failures_left[call->op] ||
                 (call->op == BERTH_DRIVER_ALLOCATE && call->size > watch.largest_block);
    watch.failures_left[call->op] -= watch.failures_left[call->op] != 0;
    return fails ? watch.failure : BERTH_OK;
}

static void on_block(void *user, const berth_block_event *event) {
    (void)user;
    watch.last_block = *event;
    watch.blocks_released += event->released;
    watch.blocks_made += !event->released;
    watch.blocks_made_of_type[event->type] += !event->released;
}

static void on_lock(void *user, berth_queue queue) {
    (void)user, (void)queue;
    assert_int_equal(watch.queue_locks++, 0);
    watch.queue_uses++;
}

static void on_unlock(void *user, berth_queue queue) {
    (void)user, (void)queue;
    watch.queue_locks--;
}

berth_config watched_config(void) {
    return (berth_config){.log = {on_message, NULL},
                          .host_memory = {on_allocate, on_free, NULL},
                          .on_block = on_block,
                          .on_driver_call = on_driver_call,
                          .lock_queue = on_lock,
                          .unlock_queue = on_unlock};
}

void expect_status(berth_status status, berth_status expected, const char *words, const char *file, int line) {
    if (status == expected && (!words || (*watch.said && strstr(watch.said, words))))
        return;
    print_error("got \"%s\" and expected \"%s\" with \"%s\"; the log has:\n%s", berth_status_text(status),
                berth_status_text(expected), words ? words : "", watch.said);
    _fail(file, line);
}

void fail_each_in_turn(void (*scenario)(uint64_t *failure_at, const uint64_t *count, uint64_t nth),
                       uint64_t min_count) {
    for (int of_driver = 0; of_driver < 2; of_driver++) {
        uint64_t *failure_at = of_driver ? &watch.call_failure_at : &watch.host_failure_at;
        uint64_t nth = 0;
        do
            scenario(failure_at, of_driver ? &watch.all_calls : &watch.host_allocations, nth++);
        while (*failure_at != NEVER);
        assert_true(nth > min_count);
    }
}

berth_device_info builtin_device(const char *name) {
    berth_device_info device;
    require(berth_sim_device_get(name, &device));
    return device;
}

berth_device_info simple_device(uint64_t heap_size, uint32_t flags) {
    return (berth_device_info){.heap_count = 1, .type_count = 1, .heaps = {{heap_size, true}}, .types = {{0, flags}}};
}

berth_manager *open_sim_with(berth_sim_desc desc) {
    berth_config config = watched_config();
    config.block_size = desc.config.block_size;
    config.fill_memory = desc.config.fill_memory;
    desc.config = config;
    berth_manager *gpu;
    OK(berth_sim_create(&desc, &gpu));
    return gpu;
}

berth_manager *open_sim(berth_device_info device) {
    return open_sim_with((berth_sim_desc){.device = &device});
}

void close_manager(berth_manager *gpu) {
    assert_true(berth_validate(gpu));
    berth_stats stats = berth_stats_get(gpu);
    berth_destroy(gpu);
    assert_int_equal(stats.allocations, 0);
    assert_int_equal(stats.live_bytes, 0);
}

berth_allocation allocate(berth_manager *gpu, uint64_t size, berth_kind kind, berth_memory_desc memory) {
    berth_allocation made;
    OK(berth_allocation_create(gpu, &(berth_allocation_desc){.size = size, .kind = kind, .memory = memory}, &made));
    return made;
}

berth_allocation_info info_of_handle(berth_manager *gpu, uint64_t id) {
    berth_allocation_info info;
    OK(berth_allocation_get(gpu, (berth_allocation){id}, &info));
    return info;
}

bool work_executes(void) {
    return !getenv("BERTH_TEST_NO_EXECUTION");
}

void fill(berth_manager *gpu, pattern contents) {
    OK(pattern_write(gpu, &contents));
}

void expect_intact(berth_manager *gpu, pattern contents) {
    uint64_t wrong_bytes;
    OK(pattern_check(gpu, &contents, &wrong_bytes));
    if (work_executes())
        assert_int_equal(wrong_bytes, 0);
}

void expect_same_bytes(const void *seen, const void *expected, size_t size) {
    if (work_executes())
        assert_false(memcmp(seen, expected, size));
}

void expect_all_bytes(const void *bytes, size_t size, uint8_t value) {
    if (!work_executes())
        return;
    for (size_t index = 0; index < size; index++)
        if (((const uint8_t *)bytes)[index] != value)
            fail_msg("byte %u is %#x, not %#x", (unsigned)index, ((const uint8_t *)bytes)[index], value);
}

void destroy(berth_manager *gpu, pattern contents) {
    OK(pattern_destroy_storage(gpu, &contents));
}
