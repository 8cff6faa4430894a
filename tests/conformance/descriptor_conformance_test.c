/* Proves that views, samplers and tables behave alike on every back end. */
#include "support/fake_d3d12/fake_d3d12.h"

#include "support/engine/engine_list.h"

#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM
#define USE(name) BERTH_USE_##name
#define SHADER_USAGE (BERTH_BUFFER_SHADER_READ | BERTH_BUFFER_SHADER_WRITE | BERTH_BUFFER_CONSTANT)
#define WRITABLE (BERTH_TEXTURE_SAMPLED | BERTH_TEXTURE_STORAGE | BERTH_TEXTURE_COLOR_TARGET)
#define DEPTH_USAGE (BERTH_TEXTURE_SAMPLED | BERTH_TEXTURE_DEPTH_TARGET)

static berth_manager *open_with(uint32_t view_capacity, uint32_t table_capacity) {
    berth_config config = watched_config();
    config.view_capacity = view_capacity;
    config.table_capacity = table_capacity;
    berth_manager *gpu = target_open(config);
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    return gpu;
}

static void finish(berth_manager *gpu) {
    OK(berth_frame_end(gpu, NULL));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    target_close();
}

static void next_frame(berth_manager *gpu) {
    OK(berth_frame_end(gpu, NULL));
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
}

static D3D12_GPU_DESCRIPTOR_HANDLE slot_at(ID3D12DescriptorHeap *heap, uint32_t index) {
    require(heap);
    D3D12_GPU_DESCRIPTOR_HANDLE slot;
    COM_CALL(heap, GetGPUDescriptorHandleForHeapStart, &slot);
    slot.ptr += (UINT64)index * COM_CALL(target_fixture()->d3d12.device, GetDescriptorHandleIncrementSize,
                                         D3D12_DESCRIPTOR_HEAP_TYPE_CBV_SRV_UAV);
    return slot;
}

/* Asks for the frame's set or heaps, and on the fake tells what a slot holds. With a list, a shader reads the slot. */
static const fake_descriptor *bind_slot(berth_manager *gpu, engine_list *list, uint32_t index) {
    ID3D12DescriptorHeap *heaps[2] = {0};
    if (target_fixture()->backend == FIXTURE_BACKEND_SIM && list)
        OK(berth_sim_record_index(gpu, &list->work, index));
    if (target_fixture()->backend == FIXTURE_BACKEND_VULKAN)
        assert_int_equal(berth_vulkan_bindless_set(gpu) != VK_NULL_HANDLE, berth_device_get(gpu)->bindless);
    if (target_fixture()->backend == FIXTURE_BACKEND_D3D12)
        OK(berth_d3d12_heaps(gpu, heaps));
    if (target_is_faked() && list) {
        COM_CALL((ID3D12GraphicsCommandList *)list->native, SetDescriptorHeaps, 2, heaps);
        fake_record_descriptor_read(list->native, slot_at(heaps[0], index));
    }
    return target_is_faked() ? fake_gpu_descriptor(slot_at(heaps[0], index)) : NULL;
}

/* Returns what the fake has for it. */
static const fake_descriptor *try_view(berth_manager *gpu, berth_view_desc desc) {
    berth_table_entry entry = {0};
    berth_table table;
    OK(berth_view_create(gpu, &desc, &entry.view));
    if (desc.use & (USE(COLOR_TARGET) | USE(DEPTH_TARGET) | USE(DEPTH_READ)))
        return target_is_faked() ? fake_cpu_descriptor((D3D12_CPU_DESCRIPTOR_HANDLE){berth_d3d12_view(gpu, entry.view)})
                                 : NULL;
    OK(berth_table_create(gpu, &entry, 1, &table));
    const fake_descriptor *held = bind_slot(gpu, NULL, berth_view_index(entry.view));
    if (held) {
        const fake_descriptor *in_table = fake_gpu_descriptor((D3D12_GPU_DESCRIPTOR_HANDLE){table.native});
        assert_true(held->kind && in_table->kind == held->kind && in_table->resource == held->resource);
        assert_ptr_equal(in_table, bind_slot(gpu, NULL, table.first_index));
    }
    return held;
}

TEST(textures_have_views_of_every_kind) {
    static const struct {
        berth_texture_shape shape;
        berth_view_desc view;
        fake_view_kind kind;
        fake_range range;
    } cases[] = {
        {{0, RGBA, 16, 16, .mips = 3}, {.range.mip = 1}, FAKE_VIEW_SRV, {1, 2, 0, 1, 0, 1}},
        {{0, RGBA, 16, 16, .layers = 3}, {.format = BERTH_FORMAT_R8G8B8A8_SRGB}, FAKE_VIEW_SRV, {0, 1, 0, 3, 0, 1}},
        {{0, RGBA, 16, 16, .layers = 3}, {.range = {0, 1, 1, 1}}, FAKE_VIEW_SRV, {0, 1, 1, 1, 0, 1}},
        {{BERTH_TEXTURE_1D, RGBA, 16, .layers = 2}, {0}, FAKE_VIEW_SRV, {0, 1, 0, 2, 0, 1}},
        {{BERTH_TEXTURE_3D, RGBA, 8, 8, 8, .mips = 2}, {0}, FAKE_VIEW_SRV, {0, 2, 0, 1, 0, 1}},
        {{BERTH_TEXTURE_CUBE, RGBA, 8, 8}, {0}, FAKE_VIEW_SRV, {0, 1, 0, 6, 0, 1}},
        {{BERTH_TEXTURE_CUBE, RGBA, 8, 8, .layers = 18}, {.range.layer = 6}, FAKE_VIEW_SRV, {0, 1, 6, 12, 0, 1}},
        {{BERTH_TEXTURE_CUBE, RGBA, 8, 8},
         {.flags = BERTH_VIEW_FACES, .range.layer = 4},
         FAKE_VIEW_SRV,
         {0, 1, 4, 2, 0, 1}},
        {{0, RGBA, 8, 8, .samples = 4, .usage = WRITABLE - BERTH_TEXTURE_STORAGE},
         {0},
         FAKE_VIEW_SRV,
         {0, 1, 0, 1, 0, 1}},
        {{0, BERTH_FORMAT_D32_SFLOAT, 8, 8, .usage = DEPTH_USAGE}, {0}, FAKE_VIEW_SRV, {0, 1, 0, 1, 0, 1}},
        {{0, BERTH_FORMAT_D32_SFLOAT_S8_UINT, 8, 8, .usage = DEPTH_USAGE},
         {.flags = BERTH_VIEW_STENCIL},
         FAKE_VIEW_SRV,
         {0, 1, 0, 1, 1, 1}},
        {{0, RGBA, 16, 16, .mips = 3, .usage = WRITABLE},
         {.use = USE(SHADER_WRITE), .range.mip = 2},
         FAKE_VIEW_UAV,
         {2, 1, 0, 1, 0, 1}},
        {{BERTH_TEXTURE_CUBE, RGBA, 8, 8, .usage = WRITABLE},
         {.use = USE(SHADER_WRITE)},
         FAKE_VIEW_UAV,
         {0, 1, 0, 6, 0, 1}},
        {{BERTH_TEXTURE_3D, RGBA, 8, 8, 8, .usage = WRITABLE},
         {.use = USE(SHADER_WRITE)},
         FAKE_VIEW_UAV,
         {0, 1, 0, 1, 0, 1}},
        {{0, RGBA, 16, 16, .layers = 3, .mips = 2, .usage = WRITABLE},
         {.use = USE(COLOR_TARGET), .range = {1, 1, 2}},
         FAKE_VIEW_RTV,
         {1, 1, 2, 1, 0, 1}},
        {{BERTH_TEXTURE_3D, RGBA, 8, 8, 8, .usage = WRITABLE},
         {.use = USE(COLOR_TARGET), .range.layer = 5},
         FAKE_VIEW_RTV,
         {0, 1, 0, 1, 0, 1}},
        {{0, BERTH_FORMAT_D32_SFLOAT, 8, 8, .layers = 2, .usage = DEPTH_USAGE},
         {.use = USE(DEPTH_TARGET)},
         FAKE_VIEW_DSV,
         {0, 1, 0, 2, 0, 1}},
        {{0, BERTH_FORMAT_D32_SFLOAT_S8_UINT, 8, 8, .usage = DEPTH_USAGE},
         {.use = USE(DEPTH_READ)},
         FAKE_VIEW_DSV,
         {0, 1, 0, 1, 0, 2}},
    };
    berth_manager *gpu = open_with(64, 64);
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        berth_view_desc desc = cases[index].view;
        OK(berth_texture_create(gpu, &(berth_texture_desc){cases[index].shape, {desc.format}}, &desc.texture));
        const fake_descriptor *held = try_view(gpu, desc);
        if (held) {
            assert_true(held->kind == cases[index].kind &&
                        (void *)held->resource == berth_d3d12_texture(gpu, desc.texture));
            assert_memory_equal(&held->range, &cases[index].range, sizeof held->range);
        }
        OK(berth_texture_destroy(gpu, desc.texture));
    }
    finish(gpu);
}

TEST(a_view_needs_a_format_that_serves_its_use) {
    berth_manager *gpu = open_with(64, 64);
    berth_view_desc desc = {.use = USE(SHADER_WRITE)};
    OK(berth_texture_create(
        gpu, &(berth_texture_desc){{0, BERTH_FORMAT_R8G8B8A8_SRGB, 8, 8, .usage = WRITABLE}, {RGBA}}, &desc.texture));
    FAILS(berth_view_create(gpu, &desc, &(berth_view){0}), BERTH_ERROR_UNSUPPORTED, "no views of R8G8B8A8_SRGB");
    OK(berth_view_create(gpu, &(berth_view_desc){.texture = desc.texture, .use = USE(PIXEL_READ)}, &(berth_view){0}));
    desc.format = RGBA;
    OK(berth_view_create(gpu, &desc, &(berth_view){0}));
    OK(berth_texture_destroy(gpu, desc.texture));
    finish(gpu);
}

TEST(slices_have_views_of_every_kind) {
    static const struct {
        berth_slice_desc slice;
        berth_view_desc view;
        uint32_t element, count;
    } cases[] = {
        {{.size = 1000}, {0}, 4, 250},
        {{.size = 1024}, {.use = USE(SHADER_WRITE), .offset = 256, .size = 512}, 4, 128},
        {{.stride = 24, .count = 10}, {0}, 24, 10},
        {{.stride = 24, .count = 10}, {.use = USE(SHADER_WRITE), .flags = BERTH_VIEW_BYTE_ADDRESS}, 4, 60},
        {{.size = 1024}, {.stride = 16}, 16, 64},
        {{.count = 100, .format = BERTH_FORMAT_R32_UINT}, {.use = USE(SHADER_WRITE)}, 4, 100},
        {{.size = 1024}, {.format = BERTH_FORMAT_R16G16B16A16_SFLOAT, .offset = 256}, 8, 96},
        {{.size = 100}, {.use = USE(CONSTANT)}},
    };
    berth_manager *gpu = open_with(64, 64);
    berth_pool pool;
    OK(berth_pool_create(gpu, &(berth_pool_desc){"scene", .size = BERTH_KIB(64), .buffer_usage = SHADER_USAGE}, &pool));
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        berth_slice_desc slice = cases[index].slice;
        berth_view_desc desc = cases[index].view;
        berth_buffer_info info;
        slice.pool = pool;
        slice.usage = SHADER_USAGE;
        OK(berth_slice_create(gpu, &slice, &desc.buffer));
        OK(berth_buffer_get(gpu, desc.buffer, &info));
        const fake_descriptor *held = try_view(gpu, desc);
        if (held && desc.use == USE(CONSTANT)) {
            assert_true(held->cbv.BufferLocation == info.address && held->cbv.SizeInBytes == 256);
        } else if (held) {
            assert_int_equal((desc.use ? held->uav.Buffer.FirstElement : held->srv.Buffer.FirstElement) *
                                 cases[index].element,
                             info.offset + desc.offset);
            assert_int_equal(desc.use ? held->uav.Buffer.NumElements : held->srv.Buffer.NumElements,
                             cases[index].count);
        }
    }
    OK(berth_pool_destroy(gpu, pool));
    finish(gpu);
}

TEST(an_index_outlives_moves_and_no_slot_is_rewritten_under_work) {
    berth_manager *gpu = open_with(8, 8);
    berth_pool pool;
    berth_buffer slices[2];
    berth_view persistent;
    engine_list lists[12];
    OK(berth_pool_create(gpu, &(berth_pool_desc){"scene", .size = BERTH_KIB(64), .buffer_usage = SHADER_USAGE}, &pool));
    for (int index = 0; index < 2; index++)
        OK(berth_slice_create(gpu, &(berth_slice_desc){pool, 256, SHADER_USAGE, .format = BERTH_FORMAT_R32_UINT},
                              &slices[index]));
    OK(berth_view_create(gpu, &(berth_view_desc){0}, &persistent));
    for (uint32_t frame = 0; frame < COUNT_OF(lists); frame++) {
        berth_table_entry entries[3] = {{persistent}, [2].size = 16};
        berth_frame_range constants;
        berth_buffer_info info;
        berth_table table;
        if (frame % 3 == 1)
            OK(berth_pool_grow(gpu, pool, BERTH_KIB(64) * (frame + 1)));
        if (frame % 4 == 0)
            OK(berth_view_replace(gpu, persistent, &(berth_view_desc){slices[frame / 4 % 2]}));
        OK(berth_view_create(gpu, &(berth_view_desc){slices[0]}, &entries[1].view));
        OK(berth_frame_alloc(gpu, &(berth_frame_cursor){0}, 16, 0, &constants));
        entries[2].constants = constants.buffer;
        entries[2].offset = constants.offset;
        OK(berth_table_create(gpu, entries, 3, &table));
        OK(berth_view_destroy(gpu, entries[1].view));
        engine_list_begin(&lists[frame], BERTH_QUEUE_GRAPHICS);
        const fake_descriptor *held = bind_slot(gpu, &lists[frame], berth_view_index(persistent));
        OK(berth_buffer_get(gpu, slices[frame / 4 % 2], &info));
        assert_true(!held || ((void *)held->resource == berth_d3d12_buffer(gpu, slices[0]) &&
                              held->srv.Buffer.FirstElement == info.offset / 4));
        bind_slot(gpu, &lists[frame], berth_view_index(entries[1].view));
        for (uint32_t entry = 0; entry < 3; entry++)
            held = bind_slot(gpu, &lists[frame], table.first_index + entry);
        assert_true(!held || held->cbv.BufferLocation == constants.address);
        engine_list_end(&lists[frame]);
        OK(berth_submit(gpu, &(berth_submit_desc){.list_count = 1, .lists = &lists[frame].native}, NULL));
        if (frame == 6) /* too late for this frame, which has its heap */
            OK(berth_view_replace(gpu, persistent, &(berth_view_desc){slices[1]}));
        next_frame(gpu);
    }
    OK(berth_pool_destroy(gpu, pool));
    FAILS(berth_view_destroy(gpu, persistent), BERTH_ERROR_INVALID_HANDLE, "its resource was destroyed");
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    for (size_t frame = 0; frame < COUNT_OF(lists); frame++)
        engine_list_free(&lists[frame]);
    finish(gpu);
}

TEST(equal_samplers_share_a_slot) {
    berth_manager *gpu = open_with(8, 8);
    berth_sampler last;
    for (uint32_t index = 0; index < 5000; index++) {
        berth_sampler_desc desc = {.minify = index & 1,
                                   .wrap = {index >> 1 & 3},
                                   .border = BERTH_BORDER_WHITE,
                                   .compare = index & 8 ? BERTH_COMPARE_LESS : 0,
                                   .anisotropy = index & 1 ? index >> 4 & 1 : 8,
                                   .mip_bias = index & 32 ? -0.0F : 0.0F};
        OK(berth_sampler_create(gpu, &desc, &last));
        assert_int_equal(berth_sampler_index(last), index % 16);
    }
    for (uint32_t index = 16; index < BERTH_MAX_SAMPLERS; index++)
        OK(berth_sampler_create(gpu, &(berth_sampler_desc){.max_mip = (float)index / 256}, &last));
    if (target_is_faked())
        assert_true(fake_gpu_descriptor((D3D12_GPU_DESCRIPTOR_HANDLE){berth_d3d12_sampler(gpu, last)})->sampler.MaxLOD >
                    7.99);
    berth_sampler one_more;
    OK(berth_sampler_destroy(gpu, last));
    FAILS(berth_sampler_destroy(gpu, last), BERTH_ERROR_INVALID_HANDLE, "stale");
    FAILS(berth_sampler_create(gpu, &(berth_sampler_desc){0}, &one_more), BERTH_ERROR_FULL, "2048 different ones");
    for (int frame = 0; frame < 3; frame++)
        next_frame(gpu);
    OK(berth_sampler_create(gpu, &(berth_sampler_desc){0}, &one_more));
    OK(berth_table_create(gpu, &(berth_table_entry){.sampler = one_more}, 1, &(berth_table){0}));
    finish(gpu);
}

TEST(a_table_is_whole_or_refused) {
    berth_manager *gpu = open_with(8, 2048);
    berth_buffer buffer;
    berth_table_entry entries[23] = {0};
    berth_table table;
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){256, SHADER_USAGE}, &buffer));
    OK(berth_view_create(gpu, &(berth_view_desc){buffer}, &entries[0].view));
    for (size_t index = 1; index < COUNT_OF(entries); index++)
        entries[index] = entries[0];
    for (int frame = 0; frame < 3; frame++) {
        uint64_t calls = fake.descriptor_copy_calls;
        for (int index = 0; index < 2047 / 23; index++)
            OK(berth_table_create(gpu, entries, 23, &table));
        assert_true(!target_is_faked() || fake.descriptor_copy_calls - calls == 2047 / 23);
        FAILS(berth_table_create(gpu, entries, 13, &table), BERTH_ERROR_FULL, "have 2047 of 2048");
        OK(berth_table_create(gpu, entries, 1, &table));
        assert_int_equal(table.first_index, 8 + 2047);
        next_frame(gpu);
    }
    OK(berth_buffer_destroy(gpu, buffer));
    finish(gpu);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        CASE(textures_have_views_of_every_kind), CASE(a_view_needs_a_format_that_serves_its_use),
        CASE(slices_have_views_of_every_kind),   CASE(an_index_outlives_moves_and_no_slot_is_rewritten_under_work),
        CASE(equal_samplers_share_a_slot),       CASE(a_table_is_whole_or_refused),
    };
    target_choose(count > 1 ? arguments[1] : "discrete");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
