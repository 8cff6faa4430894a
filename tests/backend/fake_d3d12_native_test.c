/* A native Direct3D 12 description is the truth about its resource, and the debug layer has nothing to warn of. */
#include "support/fake_d3d12/fake_d3d12.h"

#include "support/engine/engine_list.h"

#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM

static berth_manager *gpu;
static engine_list list;
static berth_recorder recorder;

static void open_fake(const char *target) {
    target_choose(target);
    gpu = target_open(watched_config());
}

static void begin(void) {
    engine_list_begin(&list, BERTH_QUEUE_GRAPHICS);
    OK(berth_recorder_begin(gpu, list.queue, list.native, &recorder));
}

static void run(void) {
    engine_list_end(&list);
    OK(berth_submit(gpu, &(berth_submit_desc){list.queue, 1, &list.native}, NULL));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    engine_list_free(&list);
}

static void use_texture(berth_texture texture, uint32_t use, uint32_t flags, D3D12_RESOURCE_STATES state) {
    OK(berth_pass(gpu, recorder, &(berth_use_desc){.texture = texture, .use = use, flags}, 1));
    fake_record_access(list.native, (fake_access){berth_d3d12_texture(gpu, texture), state});
}

static D3D12_RESOURCE_DESC buffer_info(uint64_t size) {
    return (D3D12_RESOURCE_DESC){D3D12_RESOURCE_DIMENSION_BUFFER, 0, size, 1, 1, 1, 0, {1, 0},
                                 D3D12_TEXTURE_LAYOUT_ROW_MAJOR};
}

static D3D12_RESOURCE_DESC texture_info(DXGI_FORMAT format, D3D12_RESOURCE_FLAGS flags) {
    return (D3D12_RESOURCE_DESC){D3D12_RESOURCE_DIMENSION_TEXTURE2D, 0, 256, 256, 1, 1, format, {1, 0}, 0, flags};
}

static berth_texture texture_from(D3D12_RESOURCE_DESC info) {
    berth_texture_desc desc = berth_d3d12_texture_desc(&info);
    berth_texture made;
    OK(berth_texture_create(gpu, &desc, &made));
    return made;
}

TEST(a_buffer_takes_the_width_and_the_flags_of_its_native_description) {
    open_fake("fake-tier2");
    D3D12_RESOURCE_DESC info = buffer_info(4096);
    berth_buffer_desc desc = berth_d3d12_buffer_desc(&info);
    berth_buffer buffer;
    info.Width = BERTH_MIB(1);
    info.Flags = D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS;
    desc.memory.intent = BERTH_INTENT_UPLOAD;
    OK(berth_buffer_create(gpu, &desc, &buffer));
    assert_int_equal(WHERE(gpu, buffer).size, BERTH_MIB(1));
    OK(berth_view_create(gpu, &(berth_view_desc){buffer, .use = BERTH_USE_SHADER_WRITE}, &(berth_view){0}));
    desc.usage = BERTH_BUFFER_SHADER_WRITE;
    info.Flags = 0;
    OK(berth_buffer_create(gpu, &desc, &buffer));
    FAILS(berth_view_create(gpu, &(berth_view_desc){buffer, .use = BERTH_USE_SHADER_WRITE}, &(berth_view){0}),
          BERTH_ERROR_INVALID_ARGUMENT, "not created for");
    target_abandon();
}

TEST(a_texture_takes_the_flags_of_its_native_description) {
    open_fake("fake-tier1");
    D3D12_RESOURCE_DESC info = texture_info(DXGI_FORMAT_R8G8B8A8_UNORM, 0);
    berth_texture_desc desc = berth_d3d12_texture_desc(&info);
    berth_texture texture;
    info.Flags = D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET;
    OK(berth_texture_create(gpu, &desc, &texture));
    begin();
    use_texture(texture, BERTH_USE_COLOR_TARGET, 0, D3D12_RESOURCE_STATE_RENDER_TARGET);
    run();
    target_abandon();
}

TEST(heap_flags_that_berth_sets_itself_cost_no_heap) {
    static const char *const targets[] = {"fake-tier1", "fake-rebar"};
    for (size_t index = 0; index < COUNT_OF(targets); index++) {
        open_fake(targets[index]);
        berth_memory_desc memory = {.d3d12_heap_flags = D3D12_HEAP_FLAG_ALLOW_ONLY_BUFFERS | HEAP_FLAG_NOT_ZEROED};
        for (int count = 0; count < 20; count++)
            OK(berth_buffer_create(gpu, &(berth_buffer_desc){256, .memory = memory}, &(berth_buffer){0}));
        assert_int_equal(berth_stats_get(gpu).driver_allocations, 1);
        memory.d3d12_heap_flags |= D3D12_HEAP_FLAG_SHARED;
        OK(berth_buffer_create(gpu, &(berth_buffer_desc){256, .memory = memory}, &(berth_buffer){0}));
        FAILS(berth_texture_create(gpu, &(berth_texture_desc){{.format = RGBA, 8}, .memory = memory},
                                   &(berth_texture){0}),
              BERTH_ERROR_INVALID_ARGUMENT, "deny what it holds");
        /* They tell what a raw allocation of no kind is for. */
        memory.d3d12_heap_flags = D3D12_HEAP_FLAG_ALLOW_ONLY_RT_DS_TEXTURES;
        fake_heap *heap = (fake_heap *)berth_d3d12_heap(gpu, allocate(gpu, BERTH_MIB(1), BERTH_KIND_ANY, memory));
        assert_int_equal(heap->desc.Flags, D3D12_HEAP_FLAG_ALLOW_ONLY_RT_DS_TEXTURES);
        memory.d3d12_heap_flags = HEAP_FLAG_NOT_RESIDENT;
        OK(berth_buffer_create(gpu, &(berth_buffer_desc){256, .memory = memory}, &(berth_buffer){0}));
        memory.flags = BERTH_MEMORY_ZEROED;
        FAILS(berth_buffer_create(gpu, &(berth_buffer_desc){256, .memory = memory}, &(berth_buffer){0}),
              BERTH_ERROR_INVALID_ARGUMENT, "CREATE_NOT_RESIDENT");
        target_abandon();
    }
}

TEST(a_barrier_covers_both_planes_of_a_video_texture) {
    static const char *const targets[] = {"fake-tier2", "fake-rebar"};
    for (size_t index = 0; index < COUNT_OF(targets); index++) {
        open_fake(targets[index]);
        D3D12_RESOURCE_DESC info = texture_info(DXGI_FORMAT_NV12, 0);
        info.DepthOrArraySize = 2;
        berth_texture video = texture_from(info);
        fake_resource *native = (fake_resource *)berth_d3d12_texture(gpu, video);
        assert_int_equal(fake_subresource_count(native), 4);
        begin();
        use_texture(video, BERTH_USE_COPY_TO, 0, D3D12_RESOURCE_STATE_COPY_DEST);
        OK(berth_pass(gpu, recorder, &(berth_use_desc){.texture = video, .use = BERTH_USE_PIXEL_READ, .range.layer = 1},
                      1));
        fake_record_access(list.native,
                           (fake_access){native, D3D12_RESOURCE_STATE_PIXEL_SHADER_RESOURCE, .range.first_layer = 1});
        run();
        target_abandon();
    }
}

TEST(storage_takes_over_aliased_memory_from_an_undefined_layout) {
    open_fake("fake-rebar");
    berth_allocation memory = allocate(gpu, BERTH_MIB(1), BERTH_KIND_ANY, (berth_memory_desc){0});
    berth_texture_desc desc = {{.format = RGBA, 256, 256, .usage = BERTH_TEXTURE_COLOR_TARGET}};
    berth_texture target;
    berth_texture storage;
    OK(berth_texture_place(gpu, &desc, memory, 0, &target));
    desc.shape.usage = BERTH_TEXTURE_STORAGE | BERTH_TEXTURE_SAMPLED;
    OK(berth_texture_place(gpu, &desc, memory, 0, &storage));
    for (int turn = 0; turn < 2; turn++) {
        begin();
        use_texture(target, BERTH_USE_COLOR_TARGET, BERTH_USE_ALIASED, D3D12_RESOURCE_STATE_RENDER_TARGET);
        use_texture(storage, BERTH_USE_SHADER_WRITE, BERTH_USE_ALIASED, D3D12_RESOURCE_STATE_UNORDERED_ACCESS);
        use_texture(storage, BERTH_USE_PIXEL_READ, 0, D3D12_RESOURCE_STATE_PIXEL_SHADER_RESOURCE);
        run();
    }
    assert_int_equal(fake.violations, 0);
    /* The fake does know the rule. */
    begin();
    use_texture(target, BERTH_USE_COLOR_TARGET, BERTH_USE_ALIASED, D3D12_RESOURCE_STATE_RENDER_TARGET);
    run();
    begin();
    use_texture(storage, BERTH_USE_SHADER_WRITE, 0, D3D12_RESOURCE_STATE_UNORDERED_ACCESS);
    run();
    assert_non_null(strstr(fake.first_violation, "other than UNDEFINED"));
    fake.violations = 0;
    target_abandon();
}

TEST(tight_alignment_can_be_cloned_and_turned_off) {
    open_fake("fake-rebar");
    D3D12_RESOURCE_DESC info;
    COM_CALL(berth_d3d12_texture(gpu, texture_from(texture_info(DXGI_FORMAT_R8G8B8A8_UNORM, 0))), GetDesc, &info);
    assert_true(info.Alignment && (info.Flags & RESOURCE_FLAG_TIGHT_ALIGNMENT));
    assert_true(((fake_resource *)berth_d3d12_texture(gpu, texture_from(info)))->desc.Flags &
                RESOURCE_FLAG_TIGHT_ALIGNMENT);

    berth_manager *tight = gpu;
    berth_d3d12_desc desc = target_fixture()->d3d12;
    berth_buffer buffer;
    desc.no_tight_alignment = true;
    desc.config = watched_config();
    OK(berth_d3d12_create(&desc, &gpu));
    fake.traits.tight_alignment = false; /* so that any use of it is a violation */
    texture_from(info);
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){256}, &buffer));
    assert_int_equal(WHERE(gpu, buffer).size, BERTH_KIB(64));
    berth_destroy(gpu);
    gpu = tight;
    target_abandon();
}

TEST(a_view_of_a_native_texture_stays_in_the_family_of_its_format) {
    open_fake("fake-tier1");
    berth_view_desc view = {.texture = texture_from(texture_info(DXGI_FORMAT_R8G8B8A8_TYPELESS, 0)),
                            .format = BERTH_FORMAT_R8G8B8A8_SRGB};
    OK(berth_view_create(gpu, &view, &(berth_view){0}));
    view.format = BERTH_FORMAT_R32_SFLOAT;
    FAILS(berth_view_create(gpu, &view, &(berth_view){0}), BERTH_ERROR_UNSUPPORTED, "no views of");
    view = (berth_view_desc){.texture = texture_from(texture_info(DXGI_FORMAT_R8G8B8A8_UNORM, 0)),
                             .format = BERTH_FORMAT_R8G8B8A8_SRGB};
    FAILS(berth_view_create(gpu, &view, &(berth_view){0}), BERTH_ERROR_UNSUPPORTED, "no views of");
    view = (berth_view_desc){
        .texture = texture_from(texture_info(DXGI_FORMAT_R32_FLOAT, D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET)),
        .use = BERTH_USE_COLOR_TARGET,
        .format = BERTH_FORMAT_R32_UINT};
    FAILS(berth_view_create(gpu, &view, &(berth_view){0}), BERTH_ERROR_UNSUPPORTED, "no views of");
    target_abandon();
}

static uint32_t buffers_over(berth_buffer buffer) {
    const fake_resource *own = (fake_resource *)berth_d3d12_buffer(gpu, buffer);
    uint32_t count = 0;
    for (const fake_resource *each = own->heap->resources; each; each = each->next)
        count += each->offset < own->offset + own->desc.Width && own->offset < each->offset + each->desc.Width;
    return count;
}

/* The debug layer warns of each use of an address that lies in two buffers. */
TEST(mapping_puts_no_second_buffer_over_the_first) {
    open_fake("fake-tier2");
    berth_buffer_desc desc = {256, BERTH_BUFFER_VERTEX, .memory = {BERTH_INTENT_UPLOAD, BERTH_MEMORY_MAPPED}};
    berth_buffer all[6];
    berth_pool pool;
    berth_frame_range constants;
    berth_buffer_info info;
    uint8_t bytes[256];
    OK(berth_buffer_create(gpu, &desc, &all[0]));
    OK(berth_buffer_get(gpu, all[0], &info));
    memset(info.mapped, 1, 256);
    desc.memory.flags = BERTH_MEMORY_ZEROED;
    OK(berth_buffer_create(gpu, &desc, &all[1]));
    OK(berth_allocation_map(gpu, berth_buffer_allocation(all[1]), &info.mapped));
    memset(info.mapped, 2, 256);
    OK(berth_allocation_unmap(gpu, berth_buffer_allocation(all[1])));
    desc.data = memset(bytes, 3, 256);
    OK(berth_buffer_create(gpu, &desc, &all[2]));
    OK(berth_pool_create(
        gpu,
        &(berth_pool_desc){"mesh", .intent = BERTH_INTENT_UPLOAD, .size = 1024, .buffer_usage = BERTH_BUFFER_VERTEX},
        &pool));
    OK(berth_slice_create(gpu, &(berth_slice_desc){pool, 256, .data = memset(bytes, 4, 256)}, &all[3]));
    OK(berth_pool_grow(gpu, pool, BERTH_MIB(1)));
    OK(berth_slice_create(gpu, &(berth_slice_desc){pool, 256}, &all[4]));
    OK(berth_buffer_get(gpu, all[4], &info));
    memset(info.mapped, 5, 256);
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_frame_alloc(gpu, &(berth_frame_cursor){0}, 256, 0, &constants));
    memset(constants.pointer, 6, 256);
    all[5] = constants.buffer;
    for (uint32_t index = 0; index < COUNT_OF(all); index++) {
        OK(berth_buffer_read(gpu, all[index], index == 5 ? constants.offset : 0, bytes, 256));
        expect_all_bytes(bytes, 256, (uint8_t)(index + 1));
        assert_int_equal(buffers_over(all[index]), 1);
    }
    OK(berth_frame_end(gpu, NULL));
    target_abandon();
}

TEST(a_buffer_that_moves_in_a_mapped_block_is_written_in_its_new_place) {
    static uint8_t bytes[BERTH_KIB(128)];
    berth_pool pools[2];
    berth_buffer buffers[8];
    open_fake("fake-uma");
    const berth_device_info *info = berth_device_get(gpu);
    uint32_t mask = 0;
    for (uint32_t type = 0; type < info->type_count; type++)
        mask = info->types[type].flags & BERTH_TYPE_HOST_VISIBLE ? 1U << type : mask;
    berth_pool_desc descs[] = {{"mapped", BERTH_INTENT_DEVICE_UPLOAD, .size = BERTH_MIB(1), .type_mask = mask},
                               {"moving", .size = BERTH_MIB(1), .holds = BERTH_HOLDS_BUFFERS, .type_mask = mask,
                                .flags = BERTH_MEMORY_MOVABLE}};
    OK(berth_pools_create(gpu, descs, 2, pools));
    for (int index = 0; index < 8; index++)
        OK(berth_buffer_create(gpu, &(berth_buffer_desc){sizeof bytes, .memory.pool = pools[1], .data = bytes},
                               &buffers[index]));
    for (int index = 0; index < 8; index += 2)
        OK(berth_buffer_destroy(gpu, buffers[index]));
    for (int frame = 0; frame < 30; frame++) {
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_defragment(gpu, NULL, NULL));
        OK(berth_frame_end(gpu, NULL));
    }
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    assert_true(berth_stats_get(gpu).moved_bytes);
    for (int index = 1; index < 8; index += 2) {
        berth_transfer_desc all = {buffers[index], .size = sizeof bytes, .flags = BERTH_UPLOAD_IDLE};
        OK(berth_upload(gpu, &all, memset(bytes, index, sizeof bytes), NULL));
        OK(berth_buffer_read(gpu, buffers[index], 0, memset(bytes, 0, sizeof bytes), sizeof bytes));
        expect_all_bytes(bytes, sizeof bytes, (uint8_t)index);
    }
    target_abandon();
}

TEST(a_buffer_that_is_told_to_be_general_is_in_the_common_state) {
    berth_buffer buffer;
    open_fake("fake-tier1");
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){256, BERTH_BUFFER_SHADER_WRITE | BERTH_BUFFER_VERTEX}, &buffer));
    ID3D12Resource *native = berth_d3d12_buffer(gpu, buffer);
    begin();
    OK(berth_pass(gpu, recorder, &(berth_use_desc){buffer, .use = BERTH_USE_COPY_TO}, 1));
    fake_record_access(list.native, (fake_access){native, D3D12_RESOURCE_STATE_COPY_DEST});
    OK(berth_pass(gpu, recorder, &(berth_use_desc){buffer, .use = BERTH_USE_GENERAL}, 1));
    OK(berth_assume(gpu, recorder, &(berth_use_desc){buffer, .use = BERTH_USE_GENERAL}, 1));
    OK(berth_pass(gpu, recorder, &(berth_use_desc){buffer, .use = BERTH_USE_VERTEX}, 1));
    fake_record_access(list.native, (fake_access){native, D3D12_RESOURCE_STATE_VERTEX_AND_CONSTANT_BUFFER});
    run();
    target_abandon();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_buffer_takes_the_width_and_the_flags_of_its_native_description),
        CASE(a_texture_takes_the_flags_of_its_native_description),
        CASE(heap_flags_that_berth_sets_itself_cost_no_heap),
        CASE(a_barrier_covers_both_planes_of_a_video_texture),
        CASE(storage_takes_over_aliased_memory_from_an_undefined_layout),
        CASE(tight_alignment_can_be_cloned_and_turned_off),
        CASE(mapping_puts_no_second_buffer_over_the_first),
        CASE(a_view_of_a_native_texture_stays_in_the_family_of_its_format),
        CASE(a_buffer_that_moves_in_a_mapped_block_is_written_in_its_new_place),
        CASE(a_buffer_that_is_told_to_be_general_is_in_the_common_state),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
