/* Proves that each intent gets the best memory type, and falls back in the right order. */
#include "support/harness/test.h"

#define LOCAL BERTH_TYPE_DEVICE_LOCAL
#define COHERENT (BERTH_TYPE_HOST_VISIBLE | BERTH_TYPE_HOST_COHERENT)

/* Of the built-in "discrete". */
enum {
    VIDEO_TYPE,
    HOST_TYPE,
    CACHED_TYPE,
    BAR_TYPE
};
#define BAR_HEAP 2

static uint32_t type_taken(berth_manager *gpu, uint64_t size, berth_kind kind, berth_memory_desc memory) {
    berth_allocation made = allocate(gpu, size, kind, memory);
    uint32_t type = WHERE(gpu, made).type;
    OK(berth_allocation_destroy(gpu, made));
    return type;
}

static void expect_types(berth_device_info device, const uint32_t expected[BERTH_INTENT_COUNT]) {
    berth_manager *gpu = open_sim(device);
    for (berth_intent intent = 0; intent < BERTH_INTENT_COUNT; intent++) {
        /* The second finds a block there, and so takes the short way. */
        berth_allocation first = allocate(gpu, 256, BERTH_KIND_BUFFER, (berth_memory_desc){.intent = intent});
        assert_int_equal(WHERE(gpu, first).type, expected[intent]);
        assert_int_equal(type_taken(gpu, 256, BERTH_KIND_BUFFER, (berth_memory_desc){.intent = intent}),
                         expected[intent]);
        OK(berth_allocation_destroy(gpu, first));
    }
    close_manager(gpu);
}

TEST(each_intent_gets_its_best_type) {
    expect_types(builtin_device("discrete"), (uint32_t[]){VIDEO_TYPE, HOST_TYPE, CACHED_TYPE, BAR_TYPE});
    expect_types(builtin_device("rebar"), (uint32_t[]){0, 1, 2, 3});
    expect_types(builtin_device("integrated"), (uint32_t[]){0, 1, 2, 1});
    expect_types(builtin_device("mobile"), (uint32_t[]){0, 0, 1, 0});
}

TEST(special_purpose_types_and_empty_heaps_are_passed_over) {
    berth_device_info device = {.heap_count = 2,
                                .heaps = {{0, true}, {BERTH_GIB(1), true}},
                                .type_count = 6,
                                .types = {{0, LOCAL | COHERENT},
                                          {1, LOCAL | BERTH_TYPE_PROTECTED},
                                          {1, LOCAL | COHERENT | 0xC0},
                                          {1, LOCAL | BERTH_TYPE_LAZY},
                                          {1, LOCAL | 0x100},
                                          {1, LOCAL | COHERENT}}};
    expect_types(device, (uint32_t[]){5, 5, 5, 5});
    berth_manager *gpu = open_sim(device);
    berth_allocation made;
    FAILS(berth_allocation_create(gpu, &(berth_allocation_desc){.size = 1, .memory.type_mask = 0xF}, &made),
          BERTH_ERROR_UNSUPPORTED, "no memory type suits");
    close_manager(gpu);
}

TEST(types_with_equal_flags_are_told_apart_by_kind) {
    berth_device_info device = simple_device(BERTH_GIB(1), LOCAL);
    device.type_count = 3;
    device.types[1] = device.types[2] = device.types[0];
    device.kind_types[BERTH_KIND_BUFFER] = 4;
    device.kind_types[BERTH_KIND_TEXTURE] = 2;
    device.kind_types[BERTH_KIND_TARGET] = 3;
    berth_manager *gpu = open_sim(device);
    assert_int_equal(type_taken(gpu, 256, BERTH_KIND_BUFFER, (berth_memory_desc){0}), 2);
    assert_int_equal(type_taken(gpu, 256, BERTH_KIND_TEXTURE, (berth_memory_desc){0}), 1);
    assert_int_equal(type_taken(gpu, 256, BERTH_KIND_TARGET, (berth_memory_desc){0}), 0);
    assert_int_equal(type_taken(gpu, 256, BERTH_KIND_TARGET, (berth_memory_desc){.type_mask = 2}), 1);
    berth_allocation made;
    FAILS(berth_allocation_create(gpu, &(berth_allocation_desc){.size = 1}, &made), BERTH_ERROR_UNSUPPORTED,
          "give its kind");
    close_manager(gpu);
}

TEST(full_video_memory_falls_back_to_the_host_unless_forbidden) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_allocation all = allocate(gpu, BERTH_GIB(8), BERTH_KIND_BUFFER, (berth_memory_desc){0});
    assert_int_equal(WHERE(gpu, all).type, VIDEO_TYPE);
    assert_int_equal(type_taken(gpu, BERTH_MIB(1), BERTH_KIND_TEXTURE, (berth_memory_desc){0}), HOST_TYPE);
    berth_allocation_desc desc = {.size = BERTH_MIB(300), .memory.flags = BERTH_MEMORY_NO_FALLBACK, .name = "sky"};
    berth_allocation made;
    FAILS(berth_allocation_create(gpu, &desc, &made), BERTH_ERROR_OUT_OF_DEVICE_MEMORY,
          "no device memory for allocation \"sky\": 300.0 MiB asked, and heap 0 of 8.0 GiB has 8.0 GiB in use");
    OK(berth_allocation_destroy(gpu, all));
    close_manager(gpu);
}

TEST(the_small_bar_heap_keeps_to_its_budget_and_to_small_things) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_memory_desc memory = {.intent = BERTH_INTENT_DEVICE_UPLOAD};
    assert_int_equal(type_taken(gpu, BERTH_MIB(100), BERTH_KIND_BUFFER, memory), HOST_TYPE);
    berth_allocation made[300];
    for (int index = 0; index < 300; index++)
        made[index] = allocate(gpu, BERTH_MIB(1), BERTH_KIND_BUFFER, memory);
    berth_budget bar;
    OK(berth_budget_get(gpu, BAR_HEAP, &bar));
    assert_in_range(bar.reserved, bar.budget - BERTH_MIB(1), bar.budget);
    assert_int_equal(WHERE(gpu, made[299]).type, HOST_TYPE);
    for (int index = 0; index < 300; index++)
        OK(berth_allocation_destroy(gpu, made[index]));
    close_manager(gpu);
}

TEST(a_full_bar_heap_does_not_use_up_the_block_count) {
    berth_device_info device = builtin_device("discrete");
    device.heaps[BAR_HEAP].size = 224395264;
    berth_manager *gpu = open_sim(device);
    berth_budget bar;
    OK(berth_budget_get(gpu, BAR_HEAP, &bar));
    berth_memory_desc memory = {.intent = BERTH_INTENT_DEVICE_UPLOAD, .flags = BERTH_MEMORY_NO_FALLBACK};
    berth_allocation filler = allocate(gpu, bar.budget, BERTH_KIND_BUFFER, memory);
    static berth_buffer buffers[10000];
    berth_buffer_desc desc = {.size = 256, .memory = {BERTH_INTENT_DEVICE_UPLOAD, BERTH_MEMORY_WITHIN_BUDGET}};
    for (int index = 0; index < 10000; index++) {
        OK(berth_buffer_create(gpu, &desc, &buffers[index]));
        assert_true(WHERE(gpu, buffers[index]).type == HOST_TYPE && !WHERE(gpu, buffers[index]).dedicated);
    }
    assert_int_equal(watch.blocks_made_of_type[BAR_TYPE], 1);
    assert_in_range(watch.blocks_made_of_type[HOST_TYPE], 1, 2);
    desc.memory.flags |= BERTH_MEMORY_NO_FALLBACK;
    FAILS(berth_buffer_create(gpu, &desc, &(berth_buffer){0}), BERTH_ERROR_OVER_BUDGET, "heap 2");
    for (int index = 0; index < 10000; index++)
        OK(berth_buffer_destroy(gpu, buffers[index]));
    OK(berth_allocation_destroy(gpu, filler));
    close_manager(gpu);
}

TEST(only_lazy_targets_get_lazy_memory) {
    berth_texture_desc desc = {.shape = {.format = BERTH_FORMAT_D32_SFLOAT,
                                         .width = 64,
                                         .height = 64,
                                         .samples = 4,
                                         .usage = BERTH_TEXTURE_DEPTH_TARGET}};
    for (int lazy = 0; lazy < 2; lazy++) {
        for (int mobile = 0; mobile < 2; mobile++) {
            berth_manager *gpu = open_sim(builtin_device(mobile ? "mobile" : "discrete"));
            desc.memory.flags = lazy ? BERTH_MEMORY_LAZY : 0;
            berth_texture made;
            OK(berth_texture_create(gpu, &desc, &made));
            assert_int_equal(!!(WHERE(gpu, made).type_flags & BERTH_TYPE_LAZY), lazy && mobile);
            assert_int_equal(WHERE(gpu, made).dedicated, lazy && mobile);
            OK(berth_texture_destroy(gpu, made));
            close_manager(gpu);
        }
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(each_intent_gets_its_best_type),
        CASE(special_purpose_types_and_empty_heaps_are_passed_over),
        CASE(types_with_equal_flags_are_told_apart_by_kind),
        CASE(full_video_memory_falls_back_to_the_host_unless_forbidden),
        CASE(the_small_bar_heap_keeps_to_its_budget_and_to_small_things),
        CASE(a_full_bar_heap_does_not_use_up_the_block_count),
        CASE(only_lazy_targets_get_lazy_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
