/* Proves that allocations respect the device's granularity and limits. */
#include "memory/context/context.h"
#include "support/harness/test.h"

static const berth_memory_desc plain = {0};

static berth_allocation allocate_aligned(berth_manager *gpu, uint64_t size, uint64_t alignment, berth_kind kind) {
    berth_allocation made;
    OK(berth_allocation_create(gpu, &(berth_allocation_desc){.size = size, .alignment = alignment, .kind = kind},
                               &made));
    return made;
}

TEST(a_reused_hole_shares_no_page_with_either_neighbour) {
    for (int swapped = 0; swapped < 2; swapped++) {
        berth_kind kinds[] = {BERTH_KIND_BUFFER, BERTH_KIND_TEXTURE};
        berth_device_info device = simple_device(4096, BERTH_TYPE_DEVICE_LOCAL);
        device.granularity = 1024;
        berth_manager *gpu = open_sim_with((berth_sim_desc){.device = &device, .config.block_size = 4096});
        OK(berth_sim_set_budget(gpu, 0, 4096, 0));
        berth_allocation a = allocate_aligned(gpu, 512, 256, kinds[swapped]);
        berth_allocation b = allocate_aligned(gpu, 512, 256, kinds[swapped]);
        OK(berth_allocation_destroy(gpu, a));
        berth_allocation c = allocate_aligned(gpu, 256, 256, kinds[!swapped]);
        assert_int_equal(WHERE(gpu, b).block, WHERE(gpu, c).block);
        assert_int_not_equal(WHERE(gpu, b).offset / 1024, WHERE(gpu, c).offset / 1024);
        berth_destroy(gpu);
    }
}

TEST(small_textures_do_not_pay_for_a_large_granularity) {
    berth_device_info device = simple_device(BERTH_GIB(1), BERTH_TYPE_DEVICE_LOCAL);
    device.granularity = 131072;
    berth_manager *gpu = open_sim(device);
    for (int index = 0; index < 4000; index++)
        allocate_aligned(gpu, 1024, 256, index % 2 ? BERTH_KIND_TEXTURE : BERTH_KIND_BUFFER);
    assert_in_range(berth_stats_get(gpu).reserved_bytes, 1, BERTH_MIB(8));
    berth_destroy(gpu);
}

TEST(memory_that_is_zeroed_through_a_buffer_shares_no_page) {
    berth_device_info devices[] = {builtin_device("discrete"), builtin_device("d3d12-tier2")};
    devices[0].granularity = 65536;
    for (size_t index = 0; index < COUNT_OF(devices); index++) {
        berth_manager *gpu = open_sim(devices[index]);
        berth_allocation_info neighbour = WHERE(gpu, allocate(gpu, 1024, BERTH_KIND_TEXTURE, plain));
        berth_allocation_info zeroed =
            WHERE(gpu, allocate(gpu, 1024, BERTH_KIND_TEXTURE, (berth_memory_desc){.flags = BERTH_MEMORY_ZEROED}));
        assert_true(zeroed.block != neighbour.block || zeroed.offset >= 65536);
        berth_destroy(gpu);
    }
}

static void round_buffers_up(void *user, const berth_texture_shape *texture, berth_needs *needs) {
    needs->size = round_up(needs->size, needs->alignment);
}

TEST(raw_bytes_are_reached_past_the_drivers_rounding_and_its_largest_buffer) {
    berth_device_info device = builtin_device("discrete");
    device.max_buffer_size = BERTH_MIB(2);
    berth_manager *gpu = open_sim_with((berth_sim_desc){.device = &device, .adjust_needs = round_buffers_up});
    enum {
        SIZE = 5000001
    };
    berth_allocation raw = allocate(gpu, SIZE, BERTH_KIND_BUFFER,
                                    (berth_memory_desc){.flags = BERTH_MEMORY_ZEROED | BERTH_MEMORY_DEDICATED});
    uint8_t *bytes = allocate_or_exit(SIZE, 2);
    pattern_make(1, 0, bytes, SIZE);
    OK(berth_allocation_write(gpu, raw, 0, bytes, SIZE));
    OK(berth_allocation_read(gpu, raw, 0, bytes + SIZE, SIZE));
    assert_memory_equal(bytes, bytes + SIZE, SIZE);
    free(bytes);
    berth_destroy(gpu);
}

TEST(memory_with_the_engines_chain_is_left_alone) {
    berth_manager *gpu = open_sim_with((berth_sim_desc){.config.fill_memory = true});
    berth_allocation raw = allocate(gpu, 64, BERTH_KIND_BUFFER, (berth_memory_desc){.vulkan_next = gpu});
    FAILS(berth_allocation_write(gpu, raw, 0, "x", 1), BERTH_ERROR_UNSUPPORTED, "takes no buffer");
    OK(berth_allocation_destroy(gpu, raw));
    assert_int_equal(watch.calls[BERTH_DRIVER_BIND], 0);
    close_manager(gpu);
}

TEST(trim_does_not_wait_for_a_copy) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    OK(berth_allocation_destroy(gpu, allocate(gpu, 64, BERTH_KIND_BUFFER, plain)));
    lock_acquire(&gpu->copier.mutex);
    berth_trim(gpu);
    lock_release(&gpu->copier.mutex);
    assert_int_equal(berth_stats_get(gpu).blocks, 0);
    close_manager(gpu);
}

TEST(bad_descriptions_are_refused_by_name) {
    static const struct {
        berth_allocation_desc desc;
        const char *words;
    } cases[] = {
        {{.size = 0}, "its size is 0 B"},
        {{.size = UINT64_MAX}, "its size is 16.0 EiB"},
        {{.size = 1, .alignment = 1ULL << 63}, "its alignment"},
        {{.size = 1, .kind = BERTH_KIND_COUNT}, "its kind"},
        {{.size = 1, .memory.intent = BERTH_INTENT_COUNT}, "its intent"},
        {{.size = 1, .memory.flags = 1U << 31}, "memory flags"},
        {{.size = 1, .memory.flags = BERTH_MEMORY_MAPPED}, "use BERTH_INTENT_DEVICE_UPLOAD"},
        {{.size = 1, .memory.flags = BERTH_MEMORY_LAZY}, "only for a target"},
    };
    berth_manager *gpu = open_sim(builtin_device("mobile"));
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        berth_allocation_desc desc = cases[index].desc;
        desc.name = "100%s bad";
        berth_allocation made = {1};
        FAILS(berth_allocation_create(gpu, &desc, &made), BERTH_ERROR_INVALID_ARGUMENT, cases[index].words);
        assert_non_null(strstr(watch.said, "\"100%s bad\""));
        assert_int_equal(made.id, 0);
    }
    assert_int_equal(watch.all_calls, 0);
    close_manager(gpu);
}

TEST(no_64_bits_but_the_handle_reach_an_allocation) {
    berth_manager *gpu = open_sim(builtin_device("rebar"));
    berth_manager *other = open_sim(builtin_device("rebar"));
    berth_allocation live = allocate(gpu, 64, BERTH_KIND_BUFFER, plain);
    FAILS(berth_allocation_destroy(gpu, allocate(other, 64, BERTH_KIND_BUFFER, plain)), BERTH_ERROR_INVALID_HANDLE,
          "another manager");
    for (int bit = 0; bit < 64; bit++)
        FAILS(berth_allocation_destroy(gpu, (berth_allocation){live.id ^ 1ULL << bit}), BERTH_ERROR_INVALID_HANDLE,
              "stale");
    for (uint64_t seed = 0; seed < 100000; seed++)
        FAILS(berth_allocation_destroy(gpu, (berth_allocation){scramble(seed + 1) & ~0xFFFFF800ULL}),
              BERTH_ERROR_INVALID_HANDLE, "");
    OK(berth_allocation_destroy(gpu, live));
    close_manager(gpu);
    berth_destroy(other);
}

TEST(a_record_retires_before_its_generation_comes_round) {
    berth_manager *gpu = open_sim(builtin_device("rebar"));
    berth_allocation oldest = allocate(gpu, 64, BERTH_KIND_BUFFER, plain);
    OK(berth_allocation_destroy(gpu, oldest));
    store_u32(&entry_at(&gpu->handles, (uint32_t)oldest.id).entry->generation, gpu->handles.first_generation - 10);
    for (int life = 0; life < 10; life++) {
        berth_allocation made = allocate(gpu, 64, BERTH_KIND_BUFFER, plain);
        assert_int_not_equal(made.id, oldest.id);
        OK(berth_allocation_destroy(gpu, made));
    }
    close_manager(gpu);
}

TEST(names_and_user_pointers_are_kept) {
    berth_manager *gpu = open_sim(builtin_device("rebar"));
    char name[400] = "first";
    berth_allocation made;
    OK(berth_allocation_create(gpu, &(berth_allocation_desc){.size = 7, .name = name, .user = gpu}, &made));
    memset(name, 'x', sizeof name - 1);
    assert_string_equal(WHERE(gpu, made).name, "first");
    assert_true(WHERE(gpu, made).user == gpu && WHERE(gpu, made).size == 7);
    OK(berth_allocation_set_name(gpu, made, name));
    OK(berth_allocation_set_name(gpu, made, WHERE(gpu, made).name));
    OK(berth_allocation_set_user(gpu, made, name));
    assert_string_equal(WHERE(gpu, made).name, name);
    assert_ptr_equal(WHERE(gpu, made).user, name);
    OK(berth_allocation_destroy(gpu, made));
    made = allocate(gpu, 7, BERTH_KIND_ANY, plain);
    assert_true(!*WHERE(gpu, made).name && !WHERE(gpu, made).user);
    berth_destroy(gpu);
}

TEST(steady_frames_take_no_host_memory_and_no_blocks) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    uint64_t before = 0;
    for (int frame = 0; frame < 100; frame++) {
        before = frame == 10 ? watch.host_allocations + watch.blocks_made : before;
        berth_buffer made[200];
        for (uint64_t index = 0; index < 200; index++)
            OK(berth_buffer_create(gpu, &(berth_buffer_desc){.size = 1000 * index + 1, .name = "scratch"},
                                   &made[index]));
        for (int index = 0; index < 200; index++)
            OK(berth_buffer_destroy(gpu, made[index]));
        berth_tick(gpu);
    }
    assert_int_equal(watch.host_allocations + watch.blocks_made, before);
    close_manager(gpu);
}

TEST(a_million_allocations_take_at_most_96_bytes_each) {
    enum {
        LIVE = 1000000
    };
    berth_manager *gpu = open_sim(builtin_device("rebar"));
    berth_allocation *made = allocate_or_exit(LIVE, sizeof *made);
    uint64_t seed = 0;
    for (uint32_t step = 0; step < 2 * LIVE; step++) {
        berth_allocation *slot = &made[step < LIVE ? step : random_below(&seed, LIVE)];
        if (slot->id)
            OK(berth_allocation_destroy(gpu, *slot));
        *slot = allocate_aligned(gpu, 256 + random_size(&seed, 16), 256, BERTH_KIND_BUFFER);
    }
    assert_in_range(watch.host_bytes / LIVE, 1, 96);
    assert_true(berth_validate(gpu));
    berth_destroy(gpu);
    assert_non_null(strstr(watch.said, "1000000 allocations in all"));
    free(made);
}

TEST(the_validator_sees_corruption) {
    berth_manager *gpu = open_sim(builtin_device("rebar"));
    handle_entry *entry = entry_at(&gpu->handles, (uint32_t)allocate(gpu, 64, BERTH_KIND_BUFFER, plain).id).entry;
    entry->location += 64;
    assert_false(berth_validate(gpu));
    entry->location -= 64;
    berth_destroy(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_reused_hole_shares_no_page_with_either_neighbour),
        CASE(small_textures_do_not_pay_for_a_large_granularity),
        CASE(memory_that_is_zeroed_through_a_buffer_shares_no_page),
        CASE(raw_bytes_are_reached_past_the_drivers_rounding_and_its_largest_buffer),
        CASE(memory_with_the_engines_chain_is_left_alone),
        CASE(trim_does_not_wait_for_a_copy),
        CASE(bad_descriptions_are_refused_by_name),
        CASE(no_64_bits_but_the_handle_reach_an_allocation),
        CASE(a_record_retires_before_its_generation_comes_round),
        CASE(names_and_user_pointers_are_kept),
        CASE(steady_frames_take_no_host_memory_and_no_blocks),
        CASE(a_million_allocations_take_at_most_96_bytes_each),
        CASE(the_validator_sees_corruption),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
