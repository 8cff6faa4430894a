/* Proves that tiles and sampler feedback work on the strict fake, and that the fake enforces its rules for them. */
#include "support/fake_d3d12/fake_d3d12.h"

#include "device/d3d12_context.h"
#include "support/contents/stream_source.h"
#include "support/contents/texel_model.h"

#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM
#define TILE BERTH_TILE_SIZE
#define SIDE 1024
#define TAIL_MIP 4

static const berth_texture_shape square = {0, RGBA, SIDE, SIDE, .mips = 11};
static berth_d3d12_desc device;
static berth_manager *gpu;
static berth_streamer streamer;
static void *allocators[64];
static uint32_t allocator_count;

static void open_manager(void) {
    device.config = watched_config();
    OK(berth_d3d12_create(&device, &gpu));
}

static void open_fake(const char *profile) {
    device = fake_d3d12_open(fake_traits_named(profile));
    open_manager();
}

/* It frees what the test left, and then every reference has to be gone. */
static void close_fake(void) {
    berth_destroy(gpu);
    while (allocator_count)
        com_release(allocators[--allocator_count]);
    assert_int_equal(d3d12_context_close(&device), 0);
    fake_d3d12_expect_clean();
}

static void expect_broken(const char *words) {
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    if (!fake.violations || !strstr(fake.first_violation, words))
        fail_msg("expected \"%s\", saw \"%s\"", words, fake.violations ? fake.first_violation : "");
    fake.violations = 0;
}

static berth_texture reserve(berth_texture_shape shape) {
    berth_texture made;
    OK(berth_texture_reserve(gpu, &(berth_texture_desc){shape}, &made));
    return made;
}

static berth_allocation heap_of(uint64_t tiles) {
    return allocate(gpu, tiles * TILE, BERTH_KIND_TEXTURE, (berth_memory_desc){.flags = BERTH_MEMORY_DEDICATED});
}

TEST(mapping_takes_a_call_for_each_resource_and_heap_and_no_reference) {
    open_fake("tier2");
    berth_texture first = reserve(square);
    berth_allocation one = berth_texture_allocation(first);
    berth_allocation two = berth_texture_allocation(reserve(square));
    berth_allocation a = heap_of(8);
    berth_allocation b = heap_of(8);
    berth_tile_mapping mappings[] = {{one, .memory = a},
                                     {two, .memory = a, TILE},
                                     {one, .x = 1, .memory = b},
                                     {one, .x = 2},
                                     {one, 9, .memory = a, 2 * TILE},
                                     {one, .x = 3},
                                     {two, .y = 7, .memory = a, 3 * TILE}};
    OK(berth_tiles_map(gpu, mappings, COUNT_OF(mappings)));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    assert_int_equal(fake.mapping_calls, 4);
    assert_int_equal(fake.tiles_mapped, 5);
    assert_int_equal(fake.tiles_unmapped, 2);
    assert_int_equal(((fake_object *)berth_d3d12_texture(gpu, first))->references, 1);
    assert_int_equal(((fake_object *)berth_d3d12_heap(gpu, a))->references, 1);
    close_fake();
}

TEST(tiles_come_and_go_with_no_host_allocation) {
    stream_source source;
    uint64_t allocations = 0;
    uint64_t evicted = 0;
    open_fake("tier2");
    OK(berth_streamer_create(gpu, &(berth_streamer_desc){16 * TILE}, &streamer));
    OK(source_open(&source, gpu, streamer, square, 0));
    for (uint32_t frame = 0; frame < 256; frame++) {
        berth_streamer_result done;
        allocations = frame == 128 ? watch.host_allocations : allocations;
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        source_want(&source, (berth_region){0, 0, frame / 4 % 4 * 256, frame / 16 % 4 * 256, 0, 256, 256});
        OK(berth_streamer_update(gpu, streamer, &done));
        OK(berth_frame_end(gpu, NULL));
        evicted += allocations ? done.evicted_bytes : 0;
    }
    assert_true(evicted >= 64 * TILE);
    assert_int_equal(watch.host_allocations, allocations);
    uint64_t held = watch.host_bytes;
    for (uint32_t frame = 0; frame < 610; frame++) {
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_streamer_update(gpu, streamer, NULL));
        OK(berth_frame_end(gpu, NULL));
    }
    assert_true(watch.host_bytes + 4 * TILE <= held);
    close_fake();
}

TEST(each_layer_has_its_own_tail_from_tier_4) {
    berth_texture_desc desc = {{0, RGBA, 2048, 64, .layers = 2, .mips = 3}};
    berth_texture texture;
    berth_tiling tiling;
    open_fake("tier2");
    FAILS(berth_texture_reserve(gpu, &desc, &texture), BERTH_ERROR_UNSUPPORTED, "no tiles");
    FAILS(berth_texture_reserve(gpu, &(berth_texture_desc){{0, BERTH_FORMAT_R32G32B32_SFLOAT, 512, 512}}, &texture),
          BERTH_ERROR_UNSUPPORTED, "no tiles");
    reserve((berth_texture_shape){0, RGBA, 256, 256, .layers = 2, .mips = 2});
    close_fake();

    open_fake("rebar");
    texture = reserve(desc.shape);
    berth_allocation resource = berth_texture_allocation(texture);
    OK(berth_tiling_get(gpu, resource, &tiling));
    assert_true(tiling.tile_width == 128 && !tiling.tiled_mips && tiling.tail_tiles == 11 && !tiling.has_one_tail);
    berth_allocation memory = heap_of(22);
    OK(berth_tiles_map(
        gpu, (berth_tile_mapping[]){{resource, 2, 0, .memory = memory}, {resource, 1, 1, .memory = memory, 11 * TILE}},
        2));
    uint8_t *bytes = random_bytes(&(uint64_t){1}, 9 * TILE);
    uint8_t *seen = allocate_or_exit(8, TILE);
    for (uint32_t part = 0; part < 6; part++)
        OK(berth_texture_write(gpu, texture, part % 3, part / 3, bytes + part, 8 * TILE));
    for (uint32_t part = 0; part < 6; part++) {
        OK(berth_texture_read(gpu, texture, part % 3, part / 3, seen, 8 * TILE));
        assert_false(memcmp(seen, bytes + part, berth_texture_mip_size(&desc.shape, part % 3)));
    }
    free(bytes);
    free(seen);
    close_fake();
}

TEST(a_failed_reservation_leaves_nothing_and_a_failed_mapping_is_device_loss) {
    berth_texture texture;
    open_fake("tier2");
    uint32_t objects = fake.objects;
    fake.call_failure_at = fake.calls;
    fake.failure = E_OUTOFMEMORY;
    FAILS(berth_texture_reserve(gpu, &(berth_texture_desc){square}, &texture), BERTH_ERROR_OUT_OF_DEVICE_MEMORY,
          "reserve");
    assert_int_equal(fake.objects, objects);
    berth_tile_mapping mapping = {berth_texture_allocation(reserve(square)), .memory = heap_of(1)};
    OK(berth_tiles_map(gpu, &mapping, 1));
    fake.removed = true;
    FAILS(berth_tiles_map(gpu, &mapping, 1), BERTH_ERROR_DEVICE_LOST, "removed");
    assert_int_equal(watch.queue_locks, 0);
    close_fake();
}

static void map_by_hand(berth_texture texture, berth_allocation memory, UINT tiles, UINT offset, UINT range) {
    COM_CALL(device.queues[BERTH_QUEUE_GRAPHICS], UpdateTileMappings, berth_d3d12_texture(gpu, texture), 1,
             &(D3D12_TILED_RESOURCE_COORDINATE){0}, &(D3D12_TILE_REGION_SIZE){tiles}, berth_d3d12_heap(gpu, memory), 1,
             NULL, &offset, &range, D3D12_TILE_MAPPING_FLAG_NONE);
}

TEST(the_fake_objects_to_broken_rules_of_tiles) {
    static const uint8_t texels[2 * TILE];
    open_fake("uma");
    berth_texture texture = reserve((berth_texture_shape){0, RGBA, 512, 64});
    berth_allocation memory = heap_of(2);
    map_by_hand(texture, memory, 2, 0, 1);
    expect_broken("totals");
    map_by_hand(texture, memory, 2, 1, 2);
    expect_broken("leaves its heap");
    map_by_hand(texture, memory, 3, 0, 3);
    expect_broken("leaves its resource");
    OK(berth_texture_write(gpu, texture, 0, 0, texels, sizeof texels));
    expect_broken("not mapped");
    map_by_hand(texture, memory, 1, 0, 1);
    OK(berth_texture_write(gpu, texture, 0, 0, texels, sizeof texels));
    expect_broken("only some tiles");
    map_by_hand(texture, memory, 2, 0, 2);
    OK(berth_texture_write(gpu, texture, 0, 0, texels, sizeof texels));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    assert_int_equal(fake.violations, 0);
    OK(berth_allocation_destroy(gpu, memory));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    OK(berth_texture_write(gpu, texture, 0, 0, texels, sizeof texels));
    expect_broken("heap is released");
    close_fake();
}

static void open_sources(stream_source *sources, uint32_t count, uint32_t flags) {
    OK(berth_streamer_create(gpu, &(berth_streamer_desc){BERTH_MIB(16), flags}, &streamer));
    for (uint32_t index = 0; index < count; index++)
        OK(source_open(&sources[index], gpu, streamer, square, 0));
}

static void close_streamer(void) {
    OK(berth_streamer_destroy(gpu, streamer));
    close_fake();
}

static void begin_frame(void) {
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    EVENTUALLY(berth_streamer_update(gpu, streamer, NULL));
}

static void run_frames(int count) {
    for (int frame = 0; frame < count; frame++) {
        begin_frame();
        OK(berth_frame_end(gpu, NULL));
    }
}

static void *open_list(berth_queue queue) {
    D3D12_COMMAND_LIST_TYPE type = queue ? D3D12_COMMAND_LIST_TYPE_COMPUTE : D3D12_COMMAND_LIST_TYPE_DIRECT;
    void **allocator = &allocators[allocator_count++];
    void *list;
    require(COM_CALL(device.device, CreateCommandAllocator, type, ID_ALLOCATOR, allocator) == S_OK);
    require(COM_CALL(device.device, CreateCommandList, 0, type, *allocator, NULL, ID_COMMAND_LIST, &list) == S_OK);
    return list;
}

static void submit_list(berth_queue queue, ID3D12GraphicsCommandList *list) {
    COM_CALL0(list, Close);
    OK(berth_submit(gpu, &(berth_submit_desc){queue, 1, &list}, NULL));
    com_release(list);
}

static void copy_on_compute_queue(berth_buffer to, berth_buffer from) {
    ID3D12GraphicsCommandList *list = open_list(BERTH_QUEUE_COMPUTE);
    COM_CALL(list, CopyBufferRegion, berth_d3d12_buffer(gpu, to), 0, berth_d3d12_buffer(gpu, from), 0, 256);
    submit_list(BERTH_QUEUE_COMPUTE, list);
}

TEST(mappings_are_in_order_with_other_queues_or_the_fake_objects) {
    berth_buffer reserved;
    berth_buffer plain;
    open_fake("uma");
    OK(berth_buffer_reserve(gpu, &(berth_buffer_desc){TILE}, &reserved));
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){256}, &plain));
    berth_tile_mapping mapping = {
        berth_buffer_allocation(reserved),
        .memory = allocate(gpu, TILE, BERTH_KIND_BUFFER, (berth_memory_desc){.flags = BERTH_MEMORY_DEDICATED})};
    for (int turn = 0; turn < 2; turn++) {
        OK(berth_tiles_map(gpu, &mapping, 1));
        copy_on_compute_queue(plain, reserved);
    }
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    assert_int_equal(fake.violations, 0);
    copy_on_compute_queue(plain, reserved);
    COM_CALL(device.queues[BERTH_QUEUE_GRAPHICS], UpdateTileMappings, berth_d3d12_buffer(gpu, reserved), 1,
             &(D3D12_TILED_RESOURCE_COORDINATE){0}, &(D3D12_TILE_REGION_SIZE){1}, berth_d3d12_heap(gpu, mapping.memory),
             1, NULL, &(UINT){0}, &(UINT){1}, D3D12_TILE_MAPPING_FLAG_NONE);
    OK(berth_submit(gpu, &(berth_submit_desc){BERTH_QUEUE_GRAPHICS}, NULL));
    expect_broken("no wait orders");
    close_fake();
}

/* By the view's index on the graphics queue, and through a table on the compute queue. */
static berth_view draw(const stream_source *source, berth_queue queue, UINT x, UINT y, uint8_t mip) {
    ID3D12DescriptorHeap *heaps[2];
    D3D12_GPU_DESCRIPTOR_HANDLE handle;
    berth_view view;
    berth_table table;
    OK(berth_streamed_sampler_feedback(gpu, streamer, source->texture, &view));
    OK(berth_d3d12_heaps(gpu, heaps));
    OK(berth_table_create(gpu, &(berth_table_entry){view}, 1, &table));
    COM_CALL(heaps[0], GetGPUDescriptorHandleForHeapStart, &handle);
    UINT64 step = COM_CALL(device.device, GetDescriptorHandleIncrementSize, D3D12_DESCRIPTOR_HEAP_TYPE_CBV_SRV_UAV);
    handle.ptr = queue ? table.native : handle.ptr + step * berth_view_index(view);
    ID3D12GraphicsCommandList *list = open_list(queue);
    COM_CALL(list, SetDescriptorHeaps, 2, heaps);
    fake_record_feedback(list, handle, x, y, mip);
    submit_list(queue, list);
    return view;
}

TEST(what_a_shader_samples_becomes_resident_and_only_drawn_maps_are_decoded) {
    for (int enhanced = 0; enhanced < 2; enhanced++) {
        stream_source sources[8];
        open_fake(enhanced ? "rebar" : "tier2");
        open_sources(sources, COUNT_OF(sources), 0);
        begin_frame();
        berth_view view = draw(&sources[0], BERTH_QUEUE_GRAPHICS, 900, 130, 0);
        draw(&sources[1], BERTH_QUEUE_COMPUTE, 10, 1000, 2);
        OK(berth_frame_end(gpu, NULL));
        begin_frame();
        assert_int_equal(draw(&sources[0], BERTH_QUEUE_COMPUTE, 10, 1000, 1).id, view.id);
        OK(berth_frame_end(gpu, NULL));
        run_frames(8);
        assert_int_equal(fake.feedback_decodes, 3);
        assert_int_equal(fake.feedback_clears, 2 + 3);
        assert_int_equal(source_resident_mip(&sources[0], 900, 130), 0);
        assert_int_equal(source_resident_mip(&sources[0], 800, 130), 1);
        assert_int_equal(source_resident_mip(&sources[0], 10, 1000), 1);
        assert_int_equal(source_resident_mip(&sources[0], 10, 10), 3);
        assert_int_equal(source_resident_mip(&sources[1], 10, 1000), 2);
        assert_int_equal(source_resident_mip(&sources[2], 10, 1000), TAIL_MIP);
        source_expect_right(&sources[0], 900, 130);
        close_streamer();
    }
}

TEST(a_large_map_is_committed) {
    stream_source source;
    open_fake("tier2");
    fake.feedback_size = BERTH_MIB(256);
    open_sources(&source, 1, 0);
    begin_frame();
    D3D12_CPU_DESCRIPTOR_HANDLE slot = {berth_d3d12_view(gpu, draw(&source, BERTH_QUEUE_GRAPHICS, 0, 0, 0))};
    assert_true(fake_cpu_descriptor(slot)->resource->committed);
    OK(berth_frame_end(gpu, NULL));
    run_frames(8);
    assert_int_equal(source_resident_mip(&source, 0, 0), 0);
    close_streamer();
}

TEST(feedback_that_is_pending_goes_with_its_texture_or_streamer) {
    for (int frames = 0; frames < 3; frames++) {
        stream_source source;
        open_fake("tier2");
        open_sources(&source, 1, 0);
        begin_frame();
        draw(&source, BERTH_QUEUE_GRAPHICS, 0, 0, 0);
        OK(berth_frame_end(gpu, NULL));
        run_frames(frames);
        source_close(&source);
        OK(source_open(&source, gpu, streamer, square, 0));
        run_frames(6);
        assert_int_equal(source_resident_mip(&source, 0, 0), TAIL_MIP);
        begin_frame();
        draw(&source, BERTH_QUEUE_GRAPHICS, 0, 0, 0);
        OK(berth_frame_end(gpu, NULL));
        run_frames(frames);
        OK(berth_streamer_destroy(gpu, streamer));
        OK(berth_wait_idle(gpu, BERTH_FOREVER));
        close_fake();
    }
}

TEST(sampler_feedback_needs_the_feature_and_tiles) {
    for (uint32_t whole = 0; whole < 2; whole++) {
        stream_source source;
        berth_view view;
        open_fake(whole ? "tier2" : "uma");
        open_sources(&source, 1, whole ? BERTH_STREAMER_WHOLE_MIPS : 0);
        FAILS(berth_streamed_sampler_feedback(gpu, streamer, source.texture, &view), BERTH_ERROR_INVALID_ARGUMENT,
              "no frame");
        begin_frame();
        FAILS(berth_streamed_sampler_feedback(gpu, streamer, source.texture, &view), BERTH_ERROR_UNSUPPORTED,
              whole ? "not tiled" : "device has none");
        OK(berth_frame_end(gpu, NULL));
        close_streamer();
    }
}

/* The failure is armed over the making of the map, and the update that decodes it. */
static void feed_back_through_a_failure(uint64_t *failure_at, const uint64_t *count, uint64_t nth) {
    stream_source source;
    berth_view view;
    open_fake("tier2");
    open_sources(&source, 1, 0);
    run_frames(2);
    begin_frame();
    uint64_t start = *count;
    *failure_at = start + nth;
    EVENTUALLY(berth_streamed_sampler_feedback(gpu, streamer, source.texture, &view));
    uint64_t used = *count - start;
    *failure_at = NEVER;
    draw(&source, BERTH_QUEUE_GRAPHICS, 500, 500, 0);
    OK(berth_frame_end(gpu, NULL));
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    start = *count;
    *failure_at = nth < used ? NEVER : start + nth - used;
    EVENTUALLY(berth_streamer_update(gpu, streamer, NULL));
    used += *count - start;
    *failure_at = NEVER;
    OK(berth_frame_end(gpu, NULL));
    run_frames(8);
    assert_int_equal(source_resident_mip(&source, 500, 500), 0);
    close_streamer();
    *failure_at = nth < used ? 0 : NEVER;
}

TEST(no_failure_loses_feedback) {
    fail_each_in_turn(feed_back_through_a_failure, 4);
}

TEST(the_fake_objects_to_broken_rules_of_feedback) {
    stream_source source;
    D3D12_RESOURCE_ALLOCATION_INFO info;
    open_fake("tier2");
    D3D12_RESOURCE_DESC1 desc = {D3D12_RESOURCE_DIMENSION_TEXTURE2D,
                                 0,
                                 100,
                                 100,
                                 1,
                                 1,
                                 FORMAT_MIN_MIP,
                                 {1},
                                 .Flags = D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS,
                                 {64, 32, 1}};
    COM_CALL((ID3D12Device8 *)device.device, GetResourceAllocationInfo2, &info, 0, 1, &desc, NULL);
    expect_broken("half the texture's");
    open_sources(&source, 1, 0);
    begin_frame();
    D3D12_CPU_DESCRIPTOR_HANDLE slot = {berth_d3d12_view(gpu, draw(&source, BERTH_QUEUE_GRAPHICS, 0, 0, 0))};
    ID3D12Resource *map = (ID3D12Resource *)fake_cpu_descriptor(slot)->resource;
    berth_texture decoded;
    OK(berth_texture_create(gpu, &(berth_texture_desc){{0, BERTH_FORMAT_R8_UINT, 8, 8}}, &decoded));
    for (int whole = 0; whole < 2; whole++) {
        ID3D12GraphicsCommandList1 *list = open_list(BERTH_QUEUE_GRAPHICS);
        COM_CALL(list, ResolveSubresourceRegion, berth_d3d12_texture(gpu, decoded), 0, 0, 0, map,
                 whole ? UINT32_MAX : 0, NULL, DXGI_FORMAT_R8_UINT, D3D12_RESOLVE_MODE_DECODE_SAMPLER_FEEDBACK);
        submit_list(BERTH_QUEUE_GRAPHICS, (ID3D12GraphicsCommandList *)list);
        expect_broken(whole ? "no state for its use" : "UINT_MAX");
    }
    OK(berth_frame_end(gpu, NULL));
    close_streamer();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(mapping_takes_a_call_for_each_resource_and_heap_and_no_reference),
        CASE(tiles_come_and_go_with_no_host_allocation),
        CASE(each_layer_has_its_own_tail_from_tier_4),
        CASE(a_failed_reservation_leaves_nothing_and_a_failed_mapping_is_device_loss),
        CASE(the_fake_objects_to_broken_rules_of_tiles),
        CASE(mappings_are_in_order_with_other_queues_or_the_fake_objects),
        CASE(what_a_shader_samples_becomes_resident_and_only_drawn_maps_are_decoded),
        CASE(a_large_map_is_committed),
        CASE(feedback_that_is_pending_goes_with_its_texture_or_streamer),
        CASE(sampler_feedback_needs_the_feature_and_tiles),
        CASE(no_failure_loses_feedback),
        CASE(the_fake_objects_to_broken_rules_of_feedback),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
