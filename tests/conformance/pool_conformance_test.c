/* Proves that pools, slices and placement behave alike on every back end. */
#include "support/target/target.h"

#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM

static berth_pool make_pool(berth_manager *gpu, berth_pool_desc desc) {
    berth_pool made;
    OK(berth_pool_create(gpu, &desc, &made));
    return made;
}

static berth_buffer_info buffer_info(berth_manager *gpu, berth_buffer buffer) {
    berth_buffer_info info;
    OK(berth_buffer_get(gpu, buffer, &info));
    return info;
}

/* One of each thing that the pool holds. Returns how many. */
static size_t populate(berth_manager *gpu, const berth_pool_desc *desc, berth_pool pool, uint32_t round,
                       pattern *made) {
    uint32_t holds = desc->holds ? desc->holds : desc->intent ? BERTH_HOLDS_BUFFERS : UINT32_MAX;
    size_t count = 0;
    berth_buffer buffer;
    berth_texture texture;
    if (desc->buffer_usage) {
        OK(berth_slice_create(gpu, &(berth_slice_desc){pool, .stride = 12, .count = 100 + round}, &buffer));
        made[count++] = in_buffer(buffer, 12ULL * (100 + round));
        return count;
    }
    if (holds & BERTH_HOLDS_BUFFERS) {
        OK(berth_buffer_create(gpu, &(berth_buffer_desc){3000 + round, .memory.pool = pool}, &buffer));
        made[count++] = in_buffer(buffer, 3000 + round);
    }
    for (uint32_t kind = BERTH_HOLDS_TEXTURES; kind <= BERTH_HOLDS_TARGETS; kind *= 2) {
        berth_texture_desc texture_desc = {{.format = RGBA,
                                            .width = 50 + 60 * round,
                                            .height = 40,
                                            .usage = kind == BERTH_HOLDS_TARGETS ? BERTH_TEXTURE_COLOR_TARGET : 0},
                                           .memory.pool = pool};
        if (!(holds & kind))
            continue;
        OK(berth_texture_create(gpu, &texture_desc, &texture));
        made[count++] = in_texture(texture);
    }
    if (holds & BERTH_HOLDS_TARGETS)
        OK(berth_texture_create(
            gpu,
            &(berth_texture_desc){
                {.format = RGBA, .width = 640, .height = 480, .samples = 4, .usage = BERTH_TEXTURE_COLOR_TARGET},
                .memory.pool = pool},
            &texture));
    return count;
}

static void exercise_layout(const berth_pool_desc *descs, uint32_t count) {
    berth_manager *gpu = target_open(watched_config());
    berth_pool pools[BERTH_SECTIONED_COUNT];
    OK(berth_pools_create(gpu, descs, count, pools));
    uint64_t blocks_at_load = watch.blocks_made;
    pattern made[2 * 4 * BERTH_SECTIONED_COUNT];
    size_t made_count = 0;
    for (uint32_t index = 0; index < 2 * count; index++)
        made_count += populate(gpu, &descs[index % count], pools[index % count], index / count, made + made_count);
    assert_int_equal(watch.blocks_made, blocks_at_load);
    for (size_t index = 0; index < made_count; index++)
        fill(gpu, made[index]);
    for (size_t index = 0; index < made_count; index++)
        expect_intact(gpu, made[index]);
    for (uint32_t index = 0; index < count; index++)
        OK(berth_pool_reset(gpu, pools[index]));
    for (size_t index = 0; index < made_count; index++)
        FAILS(berth_allocation_get(gpu, (berth_allocation){made[index].handle}, &(berth_allocation_info){0}),
              BERTH_ERROR_INVALID_HANDLE, "stale");
    target_close();
}

TEST(the_sectioned_layout_holds_real_resources) {
    berth_pool_desc descs[BERTH_SECTIONED_COUNT];
    berth_pools_sectioned(descs);
    exercise_layout(descs, BERTH_SECTIONED_COUNT);
}

TEST(the_gpu_driven_layout_holds_real_resources) {
    berth_pool_desc descs[BERTH_GPU_DRIVEN_COUNT];
    berth_pools_gpu_driven(descs);
    exercise_layout(descs, BERTH_GPU_DRIVEN_COUNT);
}

TEST(a_slice_is_a_range_of_its_pools_buffer) {
    berth_manager *gpu = target_open(watched_config());
    berth_pool_desc descs[] = {
        {"before", BERTH_INTENT_UPLOAD, .size = 70000},
        {"vertices", BERTH_INTENT_UPLOAD, .size = 65536, .buffer_usage = BERTH_BUFFER_VERTEX | BERTH_BUFFER_ADDRESS}};
    berth_pool pools[2];
    OK(berth_pools_create(gpu, descs, 2, pools));
    berth_buffer whole = berth_pool_buffer(gpu, pools[1]);
    berth_buffer_info all = buffer_info(gpu, whole);
    for (uint32_t stride = 1; stride < 40; stride += 7) {
        uint64_t calls = watch.all_calls;
        berth_buffer slice;
        OK(berth_slice_create(gpu, &(berth_slice_desc){pools[1], .stride = stride, .count = 3, .name = "mesh"},
                              &slice));
        assert_int_equal(watch.all_calls, calls);
        berth_buffer_info info = buffer_info(gpu, slice);
        assert_true(info.offset % stride == 0 && info.size == 3ULL * stride && info.stride == stride);
        assert_true(info.address == all.address + info.offset &&
                    (char *)info.mapped == (char *)all.mapped + info.offset);
        uint8_t seen[120];
        memset(info.mapped, (int)stride, info.size);
        OK(berth_allocation_flush(gpu, berth_buffer_allocation(slice), 0, BERTH_WHOLE_SIZE));
        OK(berth_buffer_read(gpu, whole, info.offset, seen, info.size));
        expect_all_bytes(seen, info.size, (uint8_t)stride);
        FAILS(berth_buffer_write(gpu, slice, 1, seen, info.size), BERTH_ERROR_INVALID_ARGUMENT, "\"mesh\"");
    }
    FAILS(berth_slice_create(gpu, &(berth_slice_desc){pools[1], 4, BERTH_BUFFER_INDEX}, &(berth_buffer){0}),
          BERTH_ERROR_INVALID_ARGUMENT, "the pool's buffer has 0x41");
    FAILS(berth_slice_create(gpu, &(berth_slice_desc){pools[1], 65536}, &(berth_buffer){0}), BERTH_ERROR_FULL,
          "pool \"vertices\" is full");
    FAILS(berth_slice_create(gpu, &(berth_slice_desc){pools[1], 0}, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "size is 0");
    FAILS(berth_buffer_destroy(gpu, whole), BERTH_ERROR_INVALID_ARGUMENT, "as long as the pool");
    OK(berth_pool_destroy(gpu, pools[1]));
    FAILS(berth_buffer_get(gpu, whole, &all), BERTH_ERROR_INVALID_HANDLE, "stale");
    target_close();
}

TEST(slices_spill_and_take_the_debug_fill) {
    berth_config config = watched_config();
    config.fill_memory = true;
    berth_manager *gpu = target_open(config);
    berth_pool spare = make_pool(
        gpu, (berth_pool_desc){"spare", .size = 4096, .buffer_usage = BERTH_BUFFER_VERTEX | BERTH_BUFFER_INDEX});
    berth_pool first = make_pool(
        gpu, (berth_pool_desc){"first", .size = 256, .buffer_usage = BERTH_BUFFER_VERTEX, .spill_into = "spare"});
    berth_buffer slices[3];
    uint8_t bytes[512];
    for (int index = 0; index < 3; index++)
        OK(berth_slice_create(gpu, &(berth_slice_desc){first, 256}, &slices[index]));
    OK(berth_buffer_destroy(gpu, slices[2]));
    OK(berth_buffer_read(gpu, berth_pool_buffer(gpu, spare), 0, bytes, 512));
    expect_all_bytes(bytes, 256, 0xCD);
    expect_all_bytes(bytes + 256, 256, 0xDD);
    OK(berth_pool_reset(gpu, first));
    OK(berth_buffer_destroy(gpu, slices[1]));
    target_close();
}

TEST(structured_and_typed_buffers_know_their_elements) {
    berth_manager *gpu = target_open(watched_config());
    uint32_t usage = BERTH_BUFFER_SHADER_READ | BERTH_BUFFER_SHADER_WRITE;
    berth_pool pool = make_pool(gpu, (berth_pool_desc){"scene", .size = 65536, .buffer_usage = usage});
    berth_buffer made[4];
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){0, usage, .stride = 20, .count = 7}, &made[0]));
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){0, usage, .count = 35, .format = BERTH_FORMAT_R32_SFLOAT},
                           &made[1]));
    OK(berth_slice_create(gpu, &(berth_slice_desc){pool, 140, usage, .format = BERTH_FORMAT_R32_SFLOAT}, &made[3]));
    OK(berth_slice_create(gpu, &(berth_slice_desc){pool, 0, usage, .stride = 20, .count = 7}, &made[2]));
    for (int index = 0; index < 4; index++) {
        berth_buffer_info info = buffer_info(gpu, made[index]);
        assert_true(info.size == 140 && info.stride == (index % 2 ? 4 : 20) &&
                    info.format == (index % 2 ? BERTH_FORMAT_R32_SFLOAT : 0));
        assert_true(info.offset % info.stride == 0 && info.offset % berth_device_get(gpu)->storage_alignment == 0);
        fill(gpu, in_buffer(made[index], 140));
    }
    for (int index = 0; index < 4; index++) {
        expect_intact(gpu, in_buffer(made[index], 140));
        OK(berth_buffer_destroy(gpu, made[index]));
    }
    target_close();
}

TEST(buffers_over_one_allocation_see_the_same_bytes_and_keep_it_alive) {
    berth_manager *gpu = target_open(watched_config());
    berth_allocation raw;
    OK(berth_allocation_create(gpu, &(berth_allocation_desc){BERTH_KIB(128), 65536, BERTH_KIND_BUFFER, .name = "host"},
                               &raw));
    berth_buffer_desc desc = {.size = 5000, .name = "guest"};
    berth_buffer twins[2];
    for (int index = 0; index < 2; index++)
        OK(berth_buffer_place(gpu, &desc, raw, 65536, &twins[index]));
    FAILS(berth_buffer_place(gpu, &desc, raw, 4, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "\"guest\" over allocation \"host\": offset 4 is");
    FAILS(berth_buffer_place(gpu, &desc, raw, BERTH_KIB(128), &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "but that has 131072");
    FAILS(berth_buffer_place(gpu, &desc, raw, UINT64_MAX, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "but that has 131072");
    assert_true(WHERE(gpu, twins[0]).offset == WHERE(gpu, raw).offset + 65536 &&
                berth_stats_get(gpu).live_bytes == BERTH_KIB(128));
    pattern contents = in_buffer(twins[0], 5000);
    fill(gpu, contents);
    OK(berth_allocation_destroy(gpu, raw));
    OK(berth_buffer_destroy(gpu, twins[0]));
    FAILS(berth_buffer_place(gpu, &desc, raw, 0, &(berth_buffer){0}), BERTH_ERROR_INVALID_HANDLE, "stale");
    pattern next = in_raw(allocate(gpu, BERTH_KIB(128), BERTH_KIND_BUFFER, (berth_memory_desc){0}), BERTH_KIB(128));
    fill(gpu, next);
    contents.handle = twins[1].id;
    expect_intact(gpu, contents);
    destroy(gpu, contents);
    destroy(gpu, next);
    target_close();
}

TEST(textures_are_placed_in_a_pools_buffer_where_the_heap_allows) {
    berth_manager *gpu = target_open(watched_config());
    const uint32_t *kind_types = berth_device_get(gpu)->kind_types;
    berth_pool pool =
        make_pool(gpu, (berth_pool_desc){"everything", .size = BERTH_MIB(2), .buffer_usage = BERTH_BUFFER_SHADER_READ});
    berth_texture_desc desc = {.shape = {.format = RGBA, .width = 100, .height = 100, .mips = 3}};
    berth_needs needs;
    berth_buffer slice;
    berth_texture textures[2];
    OK(berth_texture_needs(gpu, &desc, &needs));
    OK(berth_slice_create(gpu, &(berth_slice_desc){pool, round_up(needs.size, 65536), .alignment = 65536}, &slice));
    berth_status status = berth_texture_place(gpu, &desc, berth_buffer_allocation(slice), 0, &textures[0]);
    assert_int_equal(status, kind_types[BERTH_KIND_BUFFER] & kind_types[BERTH_KIND_TEXTURE]
                                 ? BERTH_OK
                                 : BERTH_ERROR_INVALID_ARGUMENT);
    if (status == BERTH_OK) {
        OK(berth_texture_place(gpu, &desc, berth_buffer_allocation(berth_pool_buffer(gpu, pool)), BERTH_MIB(1),
                               &textures[1]));
        for (int step = 0; step < 4; step++)
            (step < 2 ? fill : expect_intact)(gpu, in_texture(textures[step % 2]));
    }
    OK(berth_pool_destroy(gpu, pool));
    target_close();
}

TEST(acceleration_structures_lie_apart_in_their_pool_or_are_unsupported) {
    berth_manager *gpu = target_open(watched_config());
    berth_pool_desc desc = {"structures", .size = 65536, .buffer_usage = BERTH_BUFFER_ACCELERATION};
    berth_pool pool;
    if (!berth_device_get(gpu)->acceleration_structures) {
        FAILS(berth_pool_create(gpu, &desc, &pool), BERTH_ERROR_UNSUPPORTED, "not enabled");
        FAILS(berth_buffer_create(gpu, &(berth_buffer_desc){1, BERTH_BUFFER_SCRATCH}, &(berth_buffer){0}),
              BERTH_ERROR_UNSUPPORTED, "not enabled");
        target_close();
        return;
    }
    OK(berth_pool_create(gpu, &desc, &pool));
    berth_acceleration made[2];
    berth_buffer_info info[2];
    for (int index = 0; index < 2; index++) {
        OK(berth_acceleration_create(gpu, &(berth_acceleration_desc){pool, 1000, index, "tree"}, &made[index]));
        OK(berth_acceleration_get(gpu, made[index], &info[index]));
    }
    assert_true(info[0].address && info[1].offset == 1024 && info[1].address == info[0].address + 1024);
    FAILS(berth_slice_create(gpu, &(berth_slice_desc){pool, 4}, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "\"structures\"");
    FAILS(berth_buffer_create(gpu, &(berth_buffer_desc){4, .memory.pool = pool}, &(berth_buffer){0}),
          BERTH_ERROR_INVALID_ARGUMENT, "only acceleration");
    FAILS(
        berth_buffer_place(gpu, &(berth_buffer_desc){4}, berth_acceleration_allocation(made[0]), 0, &(berth_buffer){0}),
        BERTH_ERROR_INVALID_ARGUMENT, "nothing may overlap");
    OK(berth_acceleration_destroy(gpu, made[0]));
    OK(berth_pool_reset(gpu, pool));
    FAILS(berth_acceleration_destroy(gpu, made[1]), BERTH_ERROR_INVALID_HANDLE, "stale");
    target_close();
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        CASE(the_sectioned_layout_holds_real_resources),
        CASE(the_gpu_driven_layout_holds_real_resources),
        CASE(a_slice_is_a_range_of_its_pools_buffer),
        CASE(slices_spill_and_take_the_debug_fill),
        CASE(structured_and_typed_buffers_know_their_elements),
        CASE(buffers_over_one_allocation_see_the_same_bytes_and_keep_it_alive),
        CASE(textures_are_placed_in_a_pools_buffer_where_the_heap_allows),
        CASE(acceleration_structures_lie_apart_in_their_pool_or_are_unsupported),
    };
    target_choose(count > 1 ? arguments[1] : "discrete");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
