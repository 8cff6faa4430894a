/* Proves that mapping shares blocks, flushes whole atoms, and leaves nothing behind when it fails. */
#include "support/harness/test.h"

#define NON_COHERENT (BERTH_TYPE_DEVICE_LOCAL | BERTH_TYPE_HOST_VISIBLE | BERTH_TYPE_HOST_CACHED)

static const berth_memory_desc mapped = {.intent = BERTH_INTENT_UPLOAD, .flags = BERTH_MEMORY_MAPPED};

static berth_manager *open_non_coherent(void) {
    berth_device_info device = simple_device(BERTH_GIB(1), NON_COHERENT);
    device.atom_size = 256;
    return open_sim(device);
}

static void expect_range(berth_driver_op op, uint64_t offset, uint64_t size) {
    assert_int_equal(watch.last_call[op].offset, offset);
    assert_int_equal(watch.last_call[op].size, size);
}

TEST(allocations_share_no_atom_and_flushes_cover_whole_ones) {
    berth_manager *gpu = open_non_coherent();
    berth_allocation first = allocate(gpu, 100, BERTH_KIND_BUFFER, mapped);
    berth_allocation second = allocate(gpu, 100, BERTH_KIND_BUFFER, mapped);
    assert_int_equal(WHERE(gpu, first).offset, 0);
    assert_int_equal(WHERE(gpu, second).offset, 256);
    OK(berth_allocation_flush(gpu, second, 10, 20));
    expect_range(BERTH_DRIVER_FLUSH, 256, 256);

    berth_allocation alone =
        allocate(gpu, 1000, BERTH_KIND_BUFFER,
                 (berth_memory_desc){BERTH_INTENT_UPLOAD, BERTH_MEMORY_MAPPED | BERTH_MEMORY_DEDICATED});
    OK(berth_allocation_flush(gpu, alone, 900, 100));
    expect_range(BERTH_DRIVER_FLUSH, 768, 232);
    OK(berth_allocation_invalidate(gpu, alone, 300, BERTH_WHOLE_SIZE));
    expect_range(BERTH_DRIVER_INVALIDATE, 256, 744);
    FAILS(berth_allocation_flush(gpu, alone, 900, 101), BERTH_ERROR_INVALID_ARGUMENT, "101 bytes at 900");
    FAILS(berth_allocation_flush(gpu, alone, 1001, BERTH_WHOLE_SIZE), BERTH_ERROR_INVALID_ARGUMENT, "it has 1000");
    berth_destroy(gpu);
}

TEST(non_coherent_bytes_cross_only_when_told) {
    berth_manager *gpu = open_non_coherent();
    berth_allocation made = allocate(gpu, 4, BERTH_KIND_BUFFER, mapped);
    char *pointer = WHERE(gpu, made).mapped;
    char seen[4];
    memcpy(pointer, "cpu", 4);
    OK(berth_allocation_read(gpu, made, 0, seen, 4));
    assert_memory_not_equal(seen, "cpu", 4);
    OK(berth_allocation_flush(gpu, made, 0, 4));
    OK(berth_allocation_read(gpu, made, 0, seen, 4));
    assert_string_equal(seen, "cpu");
    OK(berth_allocation_write(gpu, made, 0, "gpu", 4));
    assert_string_equal(pointer, "cpu");
    OK(berth_allocation_invalidate(gpu, made, 0, 4));
    assert_string_equal(pointer, "gpu");
    berth_destroy(gpu);
}

TEST(failed_maps_leave_no_trace) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_allocation hidden = allocate(gpu, 64, BERTH_KIND_BUFFER, (berth_memory_desc){0});
    void *pointer;
    for (int attempt = 0; attempt < 20; attempt++) {
        FAILS(berth_allocation_map(gpu, hidden, &pointer), BERTH_ERROR_INVALID_ARGUMENT, "not host-visible");
        assert_null(pointer);
    }
    assert_int_equal(watch.calls[BERTH_DRIVER_MAP], 0);

    berth_allocation visible = allocate(gpu, 64, BERTH_KIND_BUFFER, (berth_memory_desc){.intent = BERTH_INTENT_UPLOAD});
    watch.failures_left[BERTH_DRIVER_MAP] = 8;
    for (int attempt = 0; attempt < 8; attempt++)
        FAILS(berth_allocation_map(gpu, visible, &pointer), watch.failure, "cannot map");
    OK(berth_allocation_map(gpu, visible, &pointer));
    memset(pointer, 1, 64);
    OK(berth_allocation_unmap(gpu, visible));
    assert_int_equal(WHERE(gpu, visible).map_count, 0);
    FAILS(berth_allocation_unmap(gpu, visible), BERTH_ERROR_INVALID_ARGUMENT, "undone");
    FAILS(berth_allocation_flush(gpu, visible, 0, 1), BERTH_ERROR_INVALID_ARGUMENT, "not mapped");
    berth_destroy(gpu);
}

TEST(a_block_is_mapped_once_for_all_its_allocations) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    for (int frame = 0; frame < 10; frame++) {
        berth_allocation first = allocate(gpu, 64, BERTH_KIND_BUFFER, mapped);
        berth_allocation second =
            allocate(gpu, 64, BERTH_KIND_BUFFER, (berth_memory_desc){.intent = BERTH_INTENT_UPLOAD});
        void *pointer;
        for (int depth = 0; depth < 255; depth++)
            OK(berth_allocation_map(gpu, second, &pointer));
        assert_int_equal((char *)pointer - (char *)WHERE(gpu, first).mapped,
                         WHERE(gpu, second).offset - WHERE(gpu, first).offset);
        FAILS(berth_allocation_map(gpu, second, &pointer), BERTH_ERROR_LIMIT, "255 times");
        OK(berth_allocation_destroy(gpu, first));
        OK(berth_allocation_destroy(gpu, second));
    }
    assert_int_equal(watch.calls[BERTH_DRIVER_MAP], 1);
    close_manager(gpu);
}

static uint64_t mapped_bytes(berth_manager *gpu) {
    berth_sim_state state;
    OK(berth_sim_state_get(gpu, &state));
    return state.mapped_bytes;
}

TEST(gpu_only_memory_takes_no_address_space) {
    berth_device_info device = simple_device(BERTH_GIB(8), NON_COHERENT | BERTH_TYPE_HOST_COHERENT);
    berth_manager *gpu = open_sim_with((berth_sim_desc){.device = &device, .map_limit = BERTH_MIB(512)});
    berth_allocation last = {0};
    for (int index = 0; index < 3072; index++) {
        last = allocate(gpu, BERTH_MIB(1), BERTH_KIND_BUFFER, (berth_memory_desc){0});
        allocate(gpu, 256, BERTH_KIND_BUFFER, (berth_memory_desc){.intent = BERTH_INTENT_UPLOAD});
    }
    assert_int_equal(watch.calls[BERTH_DRIVER_MAP], 0);
    assert_non_null(WHERE(gpu, allocate(gpu, BERTH_MIB(16), BERTH_KIND_BUFFER, mapped)).mapped);
    assert_int_equal(mapped_bytes(gpu), BERTH_MIB(16));
    OK(berth_allocation_map(gpu, last, &(void *){0}));
    assert_true(mapped_bytes(gpu) > BERTH_MIB(16));
    OK(berth_allocation_unmap(gpu, last));
    assert_int_equal(mapped_bytes(gpu), BERTH_MIB(16));
    berth_destroy(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(allocations_share_no_atom_and_flushes_cover_whole_ones),
        CASE(non_coherent_bytes_cross_only_when_told),
        CASE(failed_maps_leave_no_trace),
        CASE(a_block_is_mapped_once_for_all_its_allocations),
        CASE(gpu_only_memory_takes_no_address_space),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
