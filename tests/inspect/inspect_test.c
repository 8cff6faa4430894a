/* Proves that snapshots, dumps and traces describe a manager's memory exactly. */
#include "formats/dump.h"
#include "support/harness/test.h"
#include "support/harness/written.h"

#define REPLACED "\xEF\xBF\xBD"

static const berth_memory_desc anywhere = {0};

static berth_allocation named(berth_manager *gpu, const char *name) {
    berth_allocation made;
    OK(berth_allocation_create(gpu, &(berth_allocation_desc){256, .kind = BERTH_KIND_BUFFER, .name = name}, &made));
    return made;
}

static written dump_of(berth_manager *gpu) {
    written dump = {0};
    berth_snapshot *snapshot = snapshot_of(gpu);
    assert_true(berth_snapshot_dump(snapshot, writer_to(&dump)));
    berth_snapshot_destroy(snapshot);
    return dump;
}

TEST(padding_and_free_ranges_are_exact) {
    berth_manager *gpu = open_sim(builtin_device("rebar"));
    berth_pool pool;
    berth_pool_desc desc = {"tiles", .strategy = BERTH_STRATEGY_BLOCK, .size = BERTH_MIB(1), .block_size = 4096};
    OK(berth_pool_create(gpu, &desc, &pool));
    berth_allocation made[4];
    for (int index = 0; index < 4; index++)
        made[index] = allocate(gpu, 4000, BERTH_KIND_BUFFER, (berth_memory_desc){.pool = pool});
    OK(berth_allocation_destroy(gpu, made[1]));
    berth_snapshot *snapshot = snapshot_of(gpu);
    berth_usage usage = snapshot->pools[1];
    assert_true(usage.allocations == 3 && usage.live_bytes == 12000 && usage.peak_bytes == 16000);
    assert_int_equal(usage.padding_bytes, 3 * 96);
    assert_int_equal(usage.free_ranges, 2);
    assert_int_equal(usage.largest_free_range, BERTH_MIB(1) - BERTH_KIB(16));
    assert_int_equal(snapshot->types[WHERE(gpu, made[0]).type].padding_bytes, 3 * 96);
    berth_snapshot_destroy(snapshot);
    OK(berth_pool_destroy(gpu, pool));
    close_manager(gpu);
}

TEST(a_heap_and_a_type_remember_their_peak_and_count_idle_blocks) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    OK(berth_allocation_destroy(gpu, allocate(gpu, BERTH_MIB(100), BERTH_KIND_BUFFER, anywhere)));
    OK(berth_allocation_destroy(gpu, allocate(gpu, 100, BERTH_KIND_BUFFER, anywhere)));
    berth_snapshot *snapshot = snapshot_of(gpu);
    assert_true(snapshot->heaps[0].peak_bytes == BERTH_MIB(100) && snapshot->types[0].peak_bytes == BERTH_MIB(100));
    assert_true(snapshot->heaps[0].blocks == 1 && !snapshot->pools[0].blocks && !snapshot->heaps[1].peak_bytes);
    assert_int_equal(snapshot->heaps[0].largest_free_range, snapshot->totals.idle_bytes);
    berth_snapshot_destroy(snapshot);
    close_manager(gpu);
}

TEST(names_stay_text_in_a_dump_and_in_a_trace) {
    static const char *const names[][3] = {
        {"</script>\"a\",\\", "</script>\"a\",\\", "\"</script>\"\"a\"\",\\\""},
        {"=1+1", "=1+1", "\"'=1+1\""},
        {" \t@SUM(A1)", " \t@SUM(A1)", "\"'@SUM(A1)\""},
        {"two\r\nlines", "two\r\nlines", "\"two  lines\""},
        {"\xFF \xC3\xA9 \xED\xA0", REPLACED " \xC3\xA9 " REPLACED REPLACED, "\"" REPLACED " \xC3\xA9 " REPLACED},
    };
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    written trace = {0};
    OK(berth_trace_start(gpu, writer_to(&trace)));
    for (size_t index = 0; index < COUNT_OF(names); index++) {
        berth_allocation made = named(gpu, names[index][0]);
        written dump = dump_of(gpu);
        dump_contents contents;
        problem why;
        require(dump_parse(dump.text, "dump", &contents, &why));
        assert_string_equal(contents.resources[0].name, names[index][1]);
        assert_int_equal(count_in(&trace, names[index][2]), 1);
        dump_free(&contents);
        free(dump.text);
        OK(berth_allocation_destroy(gpu, made));
    }
    close_manager(gpu);
    assert_int_equal(replay_written(&trace).allocations, COUNT_OF(names));
    free(trace.text);
}

TEST(a_huge_name_is_whole_in_a_dump_and_cut_in_a_row) {
    static char name[100001];
    memset(name, 0xFF, sizeof name - 1);
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    written trace = {0};
    OK(berth_trace_start(gpu, writer_to(&trace)));
    berth_allocation made = named(gpu, name);
    written dump = dump_of(gpu);
    assert_int_equal(count_in(&dump, REPLACED), 100000);
    assert_true(trace.calls == 2 && count_in(&trace, REPLACED) == 512);
    OK(berth_allocation_destroy(gpu, made));
    close_manager(gpu);
    free(dump.text);
    free(trace.text);
}

TEST(a_trace_starts_first_and_ends_with_its_writer) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    written trace = {.failing_call = 3};
    FAILS(berth_trace_start(gpu, (berth_writer){0}), BERTH_ERROR_INVALID_ARGUMENT, "no function");
    OK(berth_trace_start(gpu, writer_to(&trace)));
    FAILS(berth_trace_start(gpu, writer_to(&trace)), BERTH_ERROR_INVALID_ARGUMENT, "once");
    for (int index = 0; index < 3; index++)
        OK(berth_allocation_destroy(gpu, named(gpu, "brief")));
    assert_true(trace.calls == 3 && watch.warnings == 1);
    watch.warnings = 0;
    close_manager(gpu);
    free(trace.text);

    gpu = open_sim(builtin_device("discrete"));
    OK(berth_allocation_destroy(gpu, named(gpu, "early")));
    FAILS(berth_trace_start(gpu, writer_to(&trace)), BERTH_ERROR_INVALID_ARGUMENT, "before anything is created");
    berth_snapshot *snapshot = snapshot_of(gpu);
    assert_false(berth_snapshot_dump(snapshot, writer_to(&(written){.failing_call = 1})));
    berth_snapshot_destroy(snapshot);
    close_manager(gpu);
}

TEST(a_move_is_not_in_the_trace_and_a_free_waits_for_the_gpu) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    written trace = {0};
    OK(berth_trace_start(gpu, writer_to(&trace)));
    berth_buffer made[256];
    for (int index = 0; index < 256; index++)
        OK(berth_buffer_create(gpu, &(berth_buffer_desc){BERTH_KIB(256), .memory.flags = BERTH_MEMORY_MOVABLE},
                               &made[index]));
    for (int frame = 0; frame < 40; frame++) {
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_defragment(gpu, NULL, NULL));
        for (int index = 0; !frame && index < 256; index++)
            if (index % 8)
                OK(berth_buffer_destroy(gpu, made[index]));
        assert_true(frame || !count_in(&trace, "\nfree,"));
        OK(berth_frame_end(gpu, NULL));
    }
    assert_true(berth_stats_get(gpu).moved_bytes);
    assert_true(count_in(&trace, "\nalloc,") == 256 && count_in(&trace, "\nfree,") == 224);
    for (int index = 0; index < 256; index += 8)
        OK(berth_buffer_destroy(gpu, made[index]));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
    assert_int_equal(replay_written(&trace).frames, 40);
    free(trace.text);
}

static berth_transient_heap declare_graph(berth_manager *gpu) {
    berth_transient_heap heap;
    berth_transient made[2];
    berth_transient_desc descs[] = {{.buffer = {65536, .name = "early"}, .first_pass = 0, .last_pass = 1},
                                    {.buffer = {65536, .name = "late"}, .first_pass = 2, .last_pass = 4}};
    OK(berth_transient_heap_create(gpu, &(berth_transient_heap_desc){.name = "graph"}, &heap));
    OK(berth_transient_declare(gpu, heap, descs, 2, made));
    return heap;
}

TEST(a_dump_has_the_transient_plan_and_counts_its_memory_once) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_transient_heap heap = declare_graph(gpu);
    written dump = dump_of(gpu);
    assert_int_equal(count_in(&dump, "\"FirstPass\":0,\"LastPass\":1,\"Offset\":0,"), 1);
    assert_int_equal(count_in(&dump, "\"FirstPass\":2,\"LastPass\":4,\"Offset\":0,"), 1);
    assert_int_equal(count_in(&dump, "\"AllocationCount\":1,\"AllocationBytes\":65536"), 3);
    free(dump.text);
    OK(berth_transient_heap_destroy(gpu, heap));
    close_manager(gpu);
}

TEST(any_host_allocation_of_a_snapshot_may_fail) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_transient_heap heap = declare_graph(gpu);
    uint64_t held = watch.host_bytes;
    uint64_t failures = 0;
    berth_snapshot *snapshot;
    for (;; failures++) {
        watch.host_failure_at = watch.host_allocations + failures;
        berth_status status = berth_snapshot_create(gpu, &snapshot);
        if (status == BERTH_OK)
            break;
        assert_true(status == BERTH_ERROR_OUT_OF_HOST_MEMORY && !snapshot && watch.host_bytes == held);
    }
    watch.host_failure_at = NEVER;
    assert_true(failures >= 8);
    berth_snapshot_destroy(snapshot);
    OK(berth_transient_heap_destroy(gpu, heap));
    close_manager(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(padding_and_free_ranges_are_exact),
        CASE(a_heap_and_a_type_remember_their_peak_and_count_idle_blocks),
        CASE(names_stay_text_in_a_dump_and_in_a_trace),
        CASE(a_huge_name_is_whole_in_a_dump_and_cut_in_a_row),
        CASE(a_trace_starts_first_and_ends_with_its_writer),
        CASE(a_move_is_not_in_the_trace_and_a_free_waits_for_the_gpu),
        CASE(a_dump_has_the_transient_plan_and_counts_its_memory_once),
        CASE(any_host_allocation_of_a_snapshot_may_fail),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
