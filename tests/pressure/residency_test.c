/* Proves that resident memory follows the budget, and that eviction goes by priority and age. */
#include "support/fake_d3d12/fake_d3d12.h"

#include "support/contents/stock.h"

#define COUNT 400
#define SIZE BERTH_KIB(256)

static const berth_memory_desc evictable = {.flags = BERTH_MEMORY_EVICTABLE};
static const char *const both_apis[] = {"discrete", "d3d12-tier2"};
static berth_manager *gpu;
static stocked items[COUNT];
static uint64_t seed;
static berth_residency_desc asking;
static berth_pressure_event last_pressure;
static uint32_t heap;

static void on_pressure(void *user, const berth_pressure_event *event) {
    (void)user;
    last_pressure = *event;
}

static void open_on(const char *name) {
    berth_device_info device = builtin_device(name);
    berth_sim_desc desc = {&device, watched_config()};
    desc.config.on_pressure = on_pressure;
    OK(berth_sim_create(&desc, &gpu));
    memset(items, 0, sizeof items);
    asking = (berth_residency_desc){0};
    last_pressure = (berth_pressure_event){0};
    berth_allocation probe = allocate(gpu, 1, BERTH_KIND_BUFFER, (berth_memory_desc){.flags = BERTH_MEMORY_DEDICATED});
    heap = device.types[WHERE(gpu, probe).type].heap;
    OK(berth_allocation_destroy(gpu, probe));
}

static void stock_up(int count, berth_memory_desc memory) {
    for (int index = 0; index < count; index++)
        items[index] =
            index % 2 ? stock_buffer(gpu, SIZE, memory, &seed)
                      : stock_texture(gpu, (berth_texture_shape){0, BERTH_FORMAT_R8_UNORM, 512, 512}, memory, &seed);
}

/* Its work uses each `every`th item from `first`. */
static berth_residency_result run_frame(int first, int every) {
    berth_residency_result done;
    berth_sim_work work = {0};
    berth_recorder list;
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_residency_update(gpu, &asking, &done));
    OK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, &work, &list));
    for (int index = first; every && index < COUNT; index += every) {
        berth_use_desc use = {items[index].buffer, items[index].model.texture, .use = BERTH_USE_SHADER_READ};
        if (!stock_allocation(&items[index]).id)
            continue;
        OK(berth_pass(gpu, list, &use, 1));
        OK(berth_sim_record_uses(gpu, &work, &use, 1));
    }
    OK(berth_submit(gpu, &(berth_submit_desc){0, 1, &(void *){&work}}, NULL));
    OK(berth_frame_end(gpu, NULL));
    return done;
}

/* Returns the bytes that went either way. */
static uint64_t run_frames(int count, int first, int every) {
    uint64_t copied = 0;
    for (int frame = 0; frame < count; frame++) {
        berth_residency_result done = run_frame(first, every);
        copied += done.evicted_bytes + done.restored_bytes + done.moved_bytes;
    }
    return copied;
}

static berth_budget budget(void) {
    berth_budget now;
    OK(berth_budget_get(gpu, heap, &now));
    return now;
}

static bool is_evicted(int index) {
    return info_of_handle(gpu, stock_allocation(&items[index]).id).evicted;
}

static int count_evicted(int first, int every) {
    int count = 0;
    for (int index = first; index < COUNT; index += every)
        count += stock_allocation(&items[index]).id && is_evicted(index);
    return count;
}

static void finish(void) {
    for (int index = 0; index < COUNT; index++) {
        stock_expect_intact(gpu, &items[index]);
        stock_destroy(gpu, &items[index]);
    }
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
}

TEST(when_the_budget_halves_usage_follows_and_comes_back_with_it) {
    for (int api = 0; api < 2; api++) {
        open_on(both_apis[api]);
        stock_up(COUNT, evictable);
        uint64_t whole = budget().usage + BERTH_MIB(1);
        OK(berth_sim_set_budget(gpu, heap, whole, 0));
        assert_int_equal(run_frames(10, 0, 5), 0);
        assert_int_equal(last_pressure.pressure, BERTH_PRESSURE_NEAR);
        OK(berth_sim_set_budget(gpu, heap, whole / 2, 0));
        run_frame(0, 5);
        assert_true(last_pressure.pressure == BERTH_PRESSURE_OVER && last_pressure.heap == heap);
        run_frames(29, 0, 5);
        assert_in_range(budget().usage, whole / 3, whole / 2);
        assert_int_equal(count_evicted(0, 5), 0);
        assert_int_equal(run_frames(100, 0, 5), 0);
        OK(berth_sim_set_budget(gpu, heap, 2 * whole, 0));
        run_frames(20, 0, 5);
        assert_true(!count_evicted(0, 1) && !watch.warnings && berth_stats_get(gpu).evicted_bytes >= whole / 3);
        finish();
    }
}

TEST(a_new_working_set_takes_the_place_of_the_old) {
    for (int api = 0; api < 2; api++) {
        open_on(both_apis[api]);
        stock_up(COUNT, evictable);
        OK(berth_budget_set(gpu, heap, COUNT * SIZE / 2));
        run_frames(80, 0, 3);
        assert_true(count_evicted(1, 3) > 50);
        run_frames(120, 1, 3);
        assert_int_equal(count_evicted(1, 3), 0);
        assert_true(budget().usage <= budget().budget);
        assert_int_equal(run_frames(50, 1, 3), 0);
        finish();
    }
}

TEST(the_lowest_priority_goes_first_and_then_the_oldest) {
    for (int api = 0; api < 2; api++) {
        open_on(both_apis[api]);
        for (int index = 0; index < 240; index++)
            items[index] =
                stock_buffer(gpu, SIZE, (berth_memory_desc){0, BERTH_MEMORY_EVICTABLE, .priority = index % 3}, &seed);
        run_frames(40, 0, 6);
        run_frames(3, 0, 0);
        OK(berth_budget_set(gpu, heap, BERTH_MIB(36)));
        run_frames(30, 0, 0);
        assert_true(budget().usage <= budget().budget);
        assert_int_equal(count_evicted(BERTH_PRIORITY_LOW, 3), 80);
        assert_int_equal(count_evicted(BERTH_PRIORITY_HIGH, 3), 0);
        assert_in_range(count_evicted(3, 6), 16, 40);
        assert_int_equal(count_evicted(0, 6), 0);
        finish();
    }
}

static void drop_some(void *user, uint32_t which, uint64_t bytes) {
    assert_int_equal(which, heap);
    FAILS(berth_residency_update(gpu, NULL, NULL), BERTH_ERROR_INVALID_ARGUMENT, "from within a callback");
    for (int index = COUNT - 1; index >= 0 && bytes; index--) {
        bytes = subtract_or_zero(bytes, items[index].model.size);
        stock_destroy(gpu, &items[index]);
    }
    ++*(int *)user;
}

TEST(compacting_and_then_the_engine_come_before_eviction) {
    for (int api = 0; api < 2; api++) {
        int asked = 0;
        open_on(both_apis[api]);
        asking = (berth_residency_desc){drop_some, &asked};
        stock_up(COUNT, evictable);
        run_frames(4, 0, 0);
        for (int index = 0; index < COUNT; index += 2)
            stock_destroy(gpu, &items[index]);
        OK(berth_budget_set(gpu, heap, COUNT * SIZE * 5 / 8));
        run_frames(15, 0, 0);
        assert_true(budget().usage <= budget().budget && !asked);
        OK(berth_budget_set(gpu, heap, COUNT * SIZE / 3));
        run_frames(15, 0, 0);
        assert_true(budget().usage <= budget().budget && asked && !berth_stats_get(gpu).evicted_bytes);
        finish();
    }
}

TEST(work_that_alone_exceeds_the_budget_is_reported_once_and_goes_on) {
    const char *const devices[] = {"discrete", "d3d12-tier2", "integrated", "d3d12-uma"};
    for (int device = 0; device < 4; device++) {
        open_on(devices[device]);
        watch.warnings = 0;
        stock_up(64, evictable);
        OK(berth_budget_set(gpu, heap, BERTH_MIB(8)));
        run_frames(20, 0, device < 2);
        assert_true(run_frame(0, device < 2).short_bytes >= BERTH_MIB(8));
        assert_true(watch.warnings == 1 && strstr(watch.said, "over its budget of 8.0 MiB") && !count_evicted(0, 1));
        if (device >= 2)
            FAILS(berth_allocation_evict(gpu, stock_allocation(items)), BERTH_ERROR_UNSUPPORTED, "nowhere");
        finish();
    }
}

TEST(only_what_opts_in_and_is_not_pinned_is_evicted) {
    for (int api = 0; api < 2; api++) {
        open_on(both_apis[api]);
        stock_up(8, evictable);
        items[8] = stock_buffer(gpu, SIZE, (berth_memory_desc){.flags = BERTH_MEMORY_MOVABLE}, &seed);
        OK(berth_allocation_pin(gpu, stock_allocation(&items[3])));
        OK(berth_budget_set(gpu, heap, 1));
        run_frames(20, 0, 0);
        assert_true(count_evicted(0, 1) == 7 && !is_evicted(3) && !is_evicted(8));
        FAILS(berth_allocation_evict(gpu, stock_allocation(&items[8])), BERTH_ERROR_INVALID_ARGUMENT,
              "BERTH_MEMORY_EVICTABLE");
        finish();
    }
}

TEST(the_engine_can_evict_and_restore_by_hand) {
    for (int api = 0; api < 2; api++) {
        open_on(both_apis[api]);
        stock_up(8, evictable);
        items[8] = stock_buffer(gpu, SIZE,
                                (berth_memory_desc){.flags = BERTH_MEMORY_EVICTABLE | BERTH_MEMORY_DEDICATED}, &seed);
        for (int index = 2; index < 9; index += 3)
            OK(berth_allocation_evict(gpu, stock_allocation(&items[index])));
        run_frames(40, 0, 0);
        assert_true(count_evicted(2, 3) == 3 && count_evicted(0, 1) == 3);
        OK(berth_allocation_restore(gpu, stock_allocation(&items[8])));
        run_frame(0, 0);
        assert_true(!is_evicted(8) && is_evicted(2));
        run_frames(2, 2, COUNT);
        assert_false(is_evicted(2));
        finish();
    }
}

TEST(a_list_of_an_earlier_frame_makes_what_it_names_resident) {
    berth_sim_work work = {0};
    berth_recorder list;
    open_on("d3d12-tier2");
    items[0] =
        stock_buffer(gpu, SIZE, (berth_memory_desc){.flags = BERTH_MEMORY_EVICTABLE | BERTH_MEMORY_DEDICATED}, &seed);
    berth_use_desc use = {items[0].buffer, .use = BERTH_USE_SHADER_READ};
    OK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, &work, &list));
    OK(berth_pass(gpu, list, &use, 1));
    OK(berth_sim_record_uses(gpu, &work, &use, 1));
    OK(berth_allocation_evict(gpu, stock_allocation(&items[0])));
    run_frames(20, 0, 0);
    assert_true(is_evicted(0));
    OK(berth_submit(gpu, &(berth_submit_desc){0, 1, &(void *){&work}}, NULL));
    assert_false(is_evicted(0));
    finish();
}

static berth_view view_for_table;

/* As another thread might, just as a move is being copied. */
static berth_status make_table_on_submit(void *user, const berth_driver_call *call) {
    berth_table_entry entry = {view_for_table};
    (void)user;
    if (call->op != BERTH_DRIVER_SUBMIT || !entry.view.id)
        return BERTH_OK;
    view_for_table.id = 0;
    return berth_table_create(gpu, &entry, 1, &(berth_table){0});
}

TEST(a_heap_stays_while_a_move_that_was_given_up_still_reads_it) {
    berth_device_info device = builtin_device("d3d12-tier2");
    berth_sim_desc desc = {&device, watched_config()};
    berth_view view;
    desc.config.on_driver_call = make_table_on_submit;
    OK(berth_sim_create(&desc, &gpu));
    memset(items, 0, sizeof items);
    asking = (berth_residency_desc){0};
    stock_up(2, evictable);
    OK(berth_view_create(gpu, &(berth_view_desc){.texture = items[0].model.texture}, &view));
    run_frames(8, 0, 0);
    OK(berth_allocation_evict(gpu, stock_allocation(&items[0])));
    view_for_table = view;
    assert_int_equal(run_frame(0, 0).evicted_bytes, 0);
    OK(berth_allocation_evict(gpu, stock_allocation(&items[1])));
    run_frames(8, 0, 0);
    assert_int_equal(count_evicted(0, 1), 2);
    finish();
}

/* Another thread's upload can come just after a frame's signals, and then only the next frame's cover it. */
TEST(what_a_frame_has_used_stays_until_the_next_is_complete_too) {
    open_on("d3d12-tier2");
    items[0] =
        stock_buffer(gpu, SIZE, (berth_memory_desc){.flags = BERTH_MEMORY_EVICTABLE | BERTH_MEMORY_DEDICATED}, &seed);
    run_frames(8, 0, 1);
    OK(berth_allocation_evict(gpu, stock_allocation(&items[0])));
    run_frames(2, 0, 0);
    assert_false(is_evicted(0));
    run_frame(0, 0);
    assert_true(is_evicted(0));
    finish();
}

TEST(ticks_before_the_first_frame_make_no_upload_idle) {
    open_on("d3d12-tier2");
    items[0] = stock_buffer(gpu, SIZE, evictable, &seed);
    stock_change(gpu, &items[0], &seed);
    for (int tick = 0; tick < 10; tick++)
        berth_tick(gpu);
    OK(berth_allocation_evict(gpu, stock_allocation(items)));
    run_frames(2, 0, 0);
    assert_false(is_evicted(0));
    run_frames(4, 0, 0);
    assert_true(is_evicted(0));
    finish();
}

static void mark_frame(berth_allocation used) {
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_residency_update(gpu, NULL, NULL));
    OK(berth_mark_used(gpu, &used, used.id != 0));
    OK(berth_frame_end(gpu, NULL));
}

static berth_d3d12_desc open_fake(void) {
    berth_d3d12_desc desc = fake_d3d12_open(fake_traits_named("tier2"));
    desc.config = watched_config();
    desc.config.on_pressure = on_pressure;
    OK(berth_d3d12_create(&desc, &gpu));
    return desc;
}

static void close_fake(berth_d3d12_desc desc) {
    berth_destroy(gpu);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        com_release(desc.queues[queue]);
    com_release(desc.adapter);
    com_release(desc.device);
    fake_d3d12_expect_clean();
}

TEST(each_heap_is_evicted_once_and_only_after_its_fence) {
    berth_d3d12_desc desc = open_fake();
    berth_allocation heaps[4];
    for (int index = 0; index < 4; index++)
        heaps[index] = allocate(gpu, BERTH_MIB(64), BERTH_KIND_BUFFER, evictable);
    for (int frame = 0; frame < 4; frame++)
        mark_frame(heaps[2 + frame % 2]);
    mark_frame(heaps[2]);
    OK(berth_mark_used(gpu, heaps + 3, 1));
    fake.budgets[0] = BERTH_MIB(72);
    mark_frame(heaps[3]);
    assert_true(fake.evictions == 2 && !WHERE(gpu, heaps[2]).evicted);
    for (int frame = 0; frame < 10; frame++)
        mark_frame(heaps[3]);
    assert_true(fake.evictions == 3 && WHERE(gpu, heaps[2]).evicted && fake.usage[0] == BERTH_MIB(64));
    fake.call_failure_at = fake.calls;
    fake.failure = E_OUTOFMEMORY;
    FAILS(berth_mark_used(gpu, heaps, 4), BERTH_ERROR_OUT_OF_DEVICE_MEMORY, "cannot make 192.0 MiB of evicted memory");
    OK(berth_allocation_destroy(gpu, heaps[1]));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    OK(berth_mark_used(gpu, heaps + 2, 2));
    assert_true(fake.returns == 2 && fake.usage[0] == BERTH_MIB(192));
    close_fake(desc);
}

TEST(priorities_reach_the_runtime) {
    berth_d3d12_desc desc = open_fake();
    const uint32_t expected[] = {0, 0x50000000, 0xA0010000};
    berth_pool pool;
    OK(berth_pool_create(gpu, &(berth_pool_desc){"targets", .size = BERTH_MIB(4), .priority = BERTH_PRIORITY_HIGH},
                         &pool));
    for (berth_priority priority = 0; priority <= BERTH_PRIORITY_COUNT; priority++) {
        berth_memory_desc memory = {.pool.id = priority == BERTH_PRIORITY_COUNT ? pool.id : 0, priority % 3};
        berth_allocation made = allocate(gpu, 100, BERTH_KIND_BUFFER, memory);
        assert_int_equal(((fake_heap *)berth_d3d12_heap(gpu, made))->priority, expected[min_u64(priority, 2)]);
        OK(berth_allocation_destroy(gpu, made));
    }
    FAILS(berth_allocation_create(gpu, &(berth_allocation_desc){1, .memory.priority = 3}, &(berth_allocation){0}),
          BERTH_ERROR_INVALID_ARGUMENT, "priority");
    close_fake(desc);
}

TEST(word_of_a_new_budget_is_heeded_within_the_frame) {
#ifdef _WIN32
    berth_d3d12_desc desc = open_fake();
    last_pressure = (berth_pressure_event){0};
    allocate(gpu, BERTH_MIB(1), BERTH_KIND_BUFFER, evictable);
    fake.budgets[0] = BERTH_MIB(1);
    OK(berth_submit(gpu, &(berth_submit_desc){0}, NULL));
    assert_int_equal(last_pressure.pressure, BERTH_PRESSURE_NONE);
    SetEvent(fake.budget_event);
    OK(berth_submit(gpu, &(berth_submit_desc){0}, NULL));
    assert_true(last_pressure.pressure == BERTH_PRESSURE_OVER && last_pressure.budget == BERTH_MIB(1));
    close_fake(desc);
#else
    skip(); /* only Windows has DXGI */
#endif
}

static const char *failing_device;

static void survive_a_failure(uint64_t *failure_at, const uint64_t *count, uint64_t nth) {
    open_on(failing_device);
    stock_up(3, evictable);
    run_frames(3, 0, 0);
    OK(berth_budget_set(gpu, heap, 1));
    *failure_at = *count + nth;
    watch.failure = BERTH_ERROR_DRIVER;
    for (int frame = 0; frame < 10; frame++) {
        EVENTUALLY(berth_frame_begin(gpu, BERTH_FOREVER));
        EVENTUALLY(berth_residency_update(gpu, NULL, NULL));
        EVENTUALLY(berth_mark_used(gpu, &(berth_allocation){items[1].buffer.id}, 1));
        EVENTUALLY(berth_frame_end(gpu, NULL));
        OK(berth_budget_set(gpu, heap, frame < 6));
    }
    *failure_at = *count > *failure_at ? 0 : NEVER;
    run_frames(12, 0, 0);
    assert_int_equal(count_evicted(0, 1), 0);
    finish();
}

TEST(any_allocation_or_driver_call_of_an_update_may_fail) {
    for (int api = 0; api < 2; api++) {
        failing_device = both_apis[api];
        fail_each_in_turn(survive_a_failure, 4);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(when_the_budget_halves_usage_follows_and_comes_back_with_it),
        CASE(a_new_working_set_takes_the_place_of_the_old),
        CASE(the_lowest_priority_goes_first_and_then_the_oldest),
        CASE(compacting_and_then_the_engine_come_before_eviction),
        CASE(work_that_alone_exceeds_the_budget_is_reported_once_and_goes_on),
        CASE(only_what_opts_in_and_is_not_pinned_is_evicted),
        CASE(the_engine_can_evict_and_restore_by_hand),
        CASE(a_list_of_an_earlier_frame_makes_what_it_names_resident),
        CASE(a_heap_stays_while_a_move_that_was_given_up_still_reads_it),
        CASE(what_a_frame_has_used_stays_until_the_next_is_complete_too),
        CASE(ticks_before_the_first_frame_make_no_upload_idle),
        CASE(each_heap_is_evicted_once_and_only_after_its_fence),
        CASE(priorities_reach_the_runtime),
        CASE(word_of_a_new_budget_is_heeded_within_the_frame),
        CASE(any_allocation_or_driver_call_of_an_update_may_fail),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
