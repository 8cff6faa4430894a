/* Proves on the strict fake that the Direct3D 12 back end handles the features that Wine and vkd3d lack. */
#include "support/fake_d3d12/fake_d3d12.h"

#include "device/d3d12_context.h"
#include "support/harness/test.h"

#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM
#define COLOR BERTH_TEXTURE_COLOR_TARGET

static berth_d3d12_desc device;

static berth_manager *open_manager(void) {
    device.config = watched_config();
    berth_manager *gpu;
    OK(berth_d3d12_create(&device, &gpu));
    return gpu;
}

static berth_manager *open_fake(const char *profile) {
    device = fake_d3d12_open(fake_traits_named(profile));
    return open_manager();
}

/* It frees what the test left. */
static void close_fake(berth_manager *gpu) {
    berth_destroy(gpu);
    assert_int_equal(d3d12_context_close(&device), 0);
    fake_d3d12_expect_clean();
}

static fake_resource *texture_of(berth_manager *gpu, berth_texture_desc desc) {
    berth_texture made;
    OK(berth_texture_create(gpu, &desc, &made));
    return (fake_resource *)berth_d3d12_texture(gpu, made);
}

static fake_resource *square(berth_manager *gpu, uint32_t width, uint32_t height) {
    return texture_of(gpu, (berth_texture_desc){.shape = {.format = RGBA, .width = width, .height = height}});
}

static fake_resource *buffer_of(berth_manager *gpu, uint64_t size, uint32_t usage, berth_memory_desc memory) {
    berth_buffer made;
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){size, usage, .memory = memory}, &made));
    return (fake_resource *)berth_d3d12_buffer(gpu, made);
}

static D3D12_HEAP_PROPERTIES heap_for(berth_manager *gpu, berth_intent intent, uint32_t usage) {
    return buffer_of(gpu, 256, usage, (berth_memory_desc){intent})->heap->desc.Properties;
}

TEST(intents_become_heap_types) {
    berth_manager *gpu = open_fake("tier2");
    assert_int_equal(heap_for(gpu, BERTH_INTENT_DEVICE, 0).Type, D3D12_HEAP_TYPE_DEFAULT);
    assert_int_equal(heap_for(gpu, BERTH_INTENT_UPLOAD, BERTH_BUFFER_VERTEX).Type, D3D12_HEAP_TYPE_UPLOAD);
    assert_int_equal(heap_for(gpu, BERTH_INTENT_READBACK, 0).Type, D3D12_HEAP_TYPE_READBACK);
    assert_int_equal(heap_for(gpu, BERTH_INTENT_DEVICE_UPLOAD, 0).Type, D3D12_HEAP_TYPE_UPLOAD);
    assert_int_equal(heap_for(gpu, BERTH_INTENT_UPLOAD, BERTH_BUFFER_SHADER_WRITE).CPUPageProperty,
                     D3D12_CPU_PAGE_PROPERTY_WRITE_COMBINE);
    assert_int_equal(heap_for(gpu, BERTH_INTENT_READBACK, BERTH_BUFFER_SHADER_WRITE).CPUPageProperty,
                     D3D12_CPU_PAGE_PROPERTY_WRITE_BACK);
    close_fake(gpu);
    gpu = open_fake("rebar");
    assert_int_equal(heap_for(gpu, BERTH_INTENT_DEVICE_UPLOAD, 0).Type, HEAP_TYPE_GPU_UPLOAD);
    assert_int_equal(heap_for(gpu, BERTH_INTENT_UPLOAD, 0).Type, D3D12_HEAP_TYPE_UPLOAD);
    close_fake(gpu);
    gpu = open_fake("uma");
    assert_int_equal(heap_for(gpu, BERTH_INTENT_DEVICE_UPLOAD, 0).CPUPageProperty, D3D12_CPU_PAGE_PROPERTY_WRITE_BACK);
    assert_int_equal(heap_for(gpu, BERTH_INTENT_DEVICE, 0).Type, D3D12_HEAP_TYPE_DEFAULT);
    close_fake(gpu);
}

TEST(an_old_runtime_gets_every_fallback) {
    device = fake_d3d12_open(fake_traits_named("rebar"));
    fake.old_runtime = true;
    berth_manager *gpu = open_manager();
    assert_int_equal(heap_for(gpu, BERTH_INTENT_DEVICE_UPLOAD, 0).Type, D3D12_HEAP_TYPE_UPLOAD);
    assert_int_equal(square(gpu, 4, 4)->desc.Alignment, 4096);
    berth_budget budget;
    OK(berth_budget_get(gpu, 0, &budget));
    assert_int_equal(budget.budget, BERTH_GIB(4) / 5 * 4);
    close_fake(gpu);
}

TEST(on_uma_upload_buffers_share_a_heap_and_count_as_local) {
    device = fake_d3d12_open(fake_traits_named("uma"));
    fake.budgets[0] = BERTH_GIB(4);
    device.config = watched_config();
    device.config.block_size = BERTH_MIB(64);
    berth_manager *gpu;
    OK(berth_d3d12_create(&device, &gpu));
    for (int index = 0; index < 100; index++)
        assert_false(
            buffer_of(gpu, 65536, 0, (berth_memory_desc){BERTH_INTENT_UPLOAD, BERTH_MEMORY_WITHIN_BUDGET})->committed);
    berth_budget local;
    OK(berth_budget_get(gpu, 0, &local));
    assert_true(watch.blocks_made == 1 && local.usage == BERTH_MIB(64) && berth_device_get(gpu)->heap_count == 1);
    close_fake(gpu);
}

TEST(budgets_follow_dxgi_and_overflow_goes_to_the_host) {
    berth_manager *gpu = open_fake("tier1");
    assert_string_equal(berth_device_get(gpu)->name, "Fake GPU");
    buffer_of(gpu, BERTH_MIB(100), 0, (berth_memory_desc){BERTH_INTENT_UPLOAD});
    berth_budget budget;
    OK(berth_budget_get(gpu, 1, &budget));
    assert_true(budget.budget == BERTH_GIB(4) && budget.usage == BERTH_MIB(100));
    fake.budgets[0] = BERTH_MIB(1);
    berth_tick(gpu);
    berth_texture_desc desc = {.shape = {.format = RGBA, .width = 1024, .height = 1024},
                               .memory.flags = BERTH_MEMORY_WITHIN_BUDGET};
    assert_int_equal(texture_of(gpu, desc)->heap->desc.Properties.MemoryPoolPreference, D3D12_MEMORY_POOL_L0);
    desc.memory.flags |= BERTH_MEMORY_NO_FALLBACK;
    FAILS(berth_texture_create(gpu, &desc, &(berth_texture){0}), BERTH_ERROR_OVER_BUDGET, "budget 1.0 MiB");
    close_fake(gpu);
}

TEST(tight_alignment_never_comes_with_another) {
    berth_manager *gpu = open_fake("rebar");
    fake_resource *texture = square(gpu, 64, 64);
    assert_true((texture->desc.Flags & RESOURCE_FLAG_TIGHT_ALIGNMENT) && !texture->desc.Alignment &&
                !fake.small_probes);
    fake_resource *first = buffer_of(gpu, 10, BERTH_BUFFER_CONSTANT, (berth_memory_desc){0});
    fake_resource *second = buffer_of(gpu, 10, BERTH_BUFFER_CONSTANT, (berth_memory_desc){0});
    assert_true(second->offset - first->offset == 256 && first->offset % 256 == 0 && first->desc.Width == 256);
    D3D12_RESOURCE_DESC native = texture->desc;
    native.Flags = 0;
    native.Alignment = 4096;
    assert_int_equal(texture_of(gpu, berth_d3d12_texture_desc(&native))->desc.Flags, 0);
    close_fake(gpu);
}

TEST(only_small_textures_are_probed_for_4_kib) {
    berth_manager *gpu = open_fake("tier2");
    assert_true(!square(gpu, 1024, 1024)->desc.Alignment && !square(gpu, 129, 128)->desc.Alignment &&
                !fake.small_probes);
    assert_int_equal(square(gpu, 128, 128)->desc.Alignment, 4096);
    uint64_t first = square(gpu, 4, 4)->offset;
    assert_int_equal(square(gpu, 4, 4)->offset, first + 4096);
    for (fake.small = SMALL_DECLINED; fake.small <= SMALL_FAILS; fake.small++) {
        fake_resource *texture = square(gpu, 128, 128);
        assert_true(!texture->desc.Alignment && texture->offset % 65536 == 0);
    }
    assert_int_equal(fake.small_probes, 5);
    close_fake(gpu);
}

TEST(no_shape_is_probed_in_vain) {
    static const berth_format formats[] = {
        BERTH_FORMAT_R8_UNORM,    BERTH_FORMAT_R16_UNORM,      RGBA,
        BERTH_FORMAT_R32G32_UINT, BERTH_FORMAT_R32G32B32_UINT, BERTH_FORMAT_BC1_RGBA_UNORM,
        BERTH_FORMAT_BC7_UNORM};
    berth_manager *gpu = open_fake("tier2");
    for (uint64_t seed = 0; seed < 40000;) {
        berth_texture_desc desc = {.shape = {.format = formats[random_below(&seed, COUNT_OF(formats))],
                                             .width = 4 * (uint32_t)random_size(&seed, 8),
                                             .height = 4 * (uint32_t)random_size(&seed, 8),
                                             .layers = (uint32_t)random_size(&seed, 2)}};
        if (desc.shape.format == RGBA && random_below(&seed, 2)) {
            desc.shape.usage = COLOR;
            desc.shape.samples = 1U << random_below(&seed, 4);
        }
        OK(berth_texture_needs(gpu, &desc, &(berth_needs){0}));
    }
    assert_true(fake.small_probes > 500);
    close_fake(gpu);
}

TEST(multisampled_targets_get_4_mib) {
    berth_manager *gpu = open_fake("tier2");
    texture_of(gpu, (berth_texture_desc){.shape = {.format = RGBA, .width = 8, .height = 8, .usage = COLOR}});
    fake_resource *small = texture_of(
        gpu, (berth_texture_desc){.shape = {.format = RGBA, .width = 8, .height = 8, .samples = 2, .usage = COLOR}});
    assert_int_equal(small->desc.Alignment, 65536);
    fake_resource *large = texture_of(
        gpu,
        (berth_texture_desc){.shape = {.format = RGBA, .width = 1200, .height = 800, .samples = 2, .usage = COLOR}});
    assert_true(!large->committed && !large->desc.Alignment && large->heap->desc.Alignment == BERTH_MIB(4) &&
                large->offset % BERTH_MIB(4) == 0);
    close_fake(gpu);
}

TEST(tier_1_keeps_three_categories_apart) {
    berth_manager *gpu = open_fake("tier1");
    UINT mask = ~(UINT)HEAP_FLAG_NOT_ZEROED;
    assert_int_equal(buffer_of(gpu, 1, 0, (berth_memory_desc){0})->heap->desc.Flags & mask,
                     D3D12_HEAP_FLAG_ALLOW_ONLY_BUFFERS);
    assert_int_equal(square(gpu, 4, 4)->heap->desc.Flags & mask, D3D12_HEAP_FLAG_ALLOW_ONLY_NON_RT_DS_TEXTURES);
    assert_int_equal(
        texture_of(gpu, (berth_texture_desc){.shape = {.format = RGBA, .width = 8, .usage = COLOR}})->heap->desc.Flags &
            mask,
        D3D12_HEAP_FLAG_ALLOW_ONLY_RT_DS_TEXTURES);
    assert_int_equal(watch.blocks_made, 3);
    berth_allocation raw = allocate(gpu, 64, BERTH_KIND_TEXTURE, (berth_memory_desc){0});
    FAILS(berth_allocation_write(gpu, raw, 0, "x", 1), BERTH_ERROR_UNSUPPORTED, "takes no buffer");
    close_fake(gpu);
}

TEST(clear_values_typeless_formats_flags_and_names_reach_the_runtime) {
    berth_manager *gpu = open_fake("tier2");
    fake_resource *depth =
        texture_of(gpu, (berth_texture_desc){.shape = {.format = BERTH_FORMAT_D32_SFLOAT,
                                                       .width = 8,
                                                       .usage = BERTH_TEXTURE_DEPTH_TARGET | BERTH_TEXTURE_SAMPLED},
                                             .clear = {true, .depth = 1},
                                             .name = "z\xC3\xA9\xFF\xF0\x9F\x8E\xAE",
                                             .native.d3d12_state = D3D12_RESOURCE_STATE_DEPTH_WRITE});
    assert_true(depth->desc.Format == DXGI_FORMAT_R32_TYPELESS && depth->clear.Format == DXGI_FORMAT_D32_FLOAT &&
                depth->clear.DepthStencil.Depth == 1);
    assert_int_equal(depth->subresources[0].state, D3D12_RESOURCE_STATE_DEPTH_WRITE);
    assert_memory_equal(depth->object.name, L"z\u00E9\uFFFD\U0001F3AE", sizeof L"z\u00E9\uFFFD\U0001F3AE");
    fake_resource *color = texture_of(gpu, (berth_texture_desc){.shape = {.format = RGBA, .width = 8, .usage = COLOR},
                                                                .clear = {true, {0, 0.5F}},
                                                                .memory.d3d12_heap_flags = D3D12_HEAP_FLAG_SHARED});
    assert_true(color->committed && color->heap->desc.Flags == D3D12_HEAP_FLAG_SHARED && color->clear.Color[1] == 0.5F);
    berth_allocation raw =
        allocate(gpu, 1, BERTH_KIND_ANY, (berth_memory_desc){.d3d12_heap_flags = D3D12_HEAP_FLAG_SHARED});
    assert_int_equal(((fake_heap *)berth_d3d12_heap(gpu, raw))->desc.Flags, D3D12_HEAP_FLAG_SHARED);
    close_fake(gpu);
}

TEST(neutral_fields_may_not_outgrow_a_native_description) {
    berth_manager *gpu = open_fake("tier2");
    berth_buffer_desc buffer =
        berth_d3d12_buffer_desc(&(D3D12_RESOURCE_DESC){D3D12_RESOURCE_DIMENSION_BUFFER, 0, 1000, 1, 1, 1, 0, {1}, 1});
    D3D12_RESOURCE_DESC native = {D3D12_RESOURCE_DIMENSION_TEXTURE2D, 0,  8, 8, 6, 0,
                                  DXGI_FORMAT_R8G8B8A8_TYPELESS,      {1}};
    berth_texture_desc texture = berth_d3d12_texture_desc(&native);
    buffer.size++;
    FAILS(berth_buffer_create(gpu, &buffer, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT, "native description");
    texture.shape.format = BERTH_FORMAT_R16G16B16A16_SFLOAT;
    FAILS(berth_texture_create(gpu, &texture, &(berth_texture){0}), BERTH_ERROR_INVALID_ARGUMENT, "native description");
    texture.shape.format = BERTH_FORMAT_R8G8B8A8_SRGB;
    texture.shape.type = BERTH_TEXTURE_CUBE;
    texture_of(gpu, texture);
    texture.shape.layers = 12;
    FAILS(berth_texture_create(gpu, &texture, &(berth_texture){0}), BERTH_ERROR_INVALID_ARGUMENT, "native description");
    close_fake(gpu);
}

TEST(a_texture_that_starts_in_a_state_has_no_barriers_of_berths) {
    berth_manager *gpu = open_fake("tier2");
    berth_use_desc use = {.use = BERTH_USE_COLOR_TARGET};
    berth_texture_desc desc = {{0, RGBA, 8, .usage = COLOR}, .native.d3d12_state = D3D12_RESOURCE_STATE_RENDER_TARGET};
    OK(berth_texture_create(gpu, &desc, &use.texture));
    OK(berth_view_create(gpu, &(berth_view_desc){.texture = use.texture, .use = use.use}, &(berth_view){0}));
    FAILS(berth_assume(gpu, (berth_recorder){0}, &use, 1), BERTH_ERROR_INVALID_ARGUMENT, "d3d12_state");
    close_fake(gpu);
}

TEST(what_the_runtime_rejects_is_an_error_that_leaks_nothing) {
    berth_manager *gpu = open_fake("tier2");
    berth_texture_desc desc = {.shape = {.format = BERTH_FORMAT_BC1_RGBA_UNORM, .width = 5, .height = 4},
                               .name = "odd"};
    FAILS(berth_texture_create(gpu, &desc, &(berth_texture){0}), BERTH_ERROR_UNSUPPORTED, "multiples of 4");
    assert_non_null(strstr(watch.said, "\"odd\""));
    desc.shape = (berth_texture_shape){.format = RGBA, .width = 4, .samples = 16, .usage = COLOR};
    FAILS(berth_texture_create(gpu, &desc, &(berth_texture){0}), BERTH_ERROR_UNSUPPORTED, "16 samples");
    desc.shape = (berth_texture_shape){.format = BERTH_FORMAT_R32G32B32_SFLOAT, .width = 4, .usage = COLOR};
    FAILS(berth_texture_create(gpu, &desc, &(berth_texture){0}), BERTH_ERROR_UNSUPPORTED,
          "no textures of R32G32B32_SFLOAT");
    D3D12_RESOURCE_DESC native = {D3D12_RESOURCE_DIMENSION_BUFFER, .Width = 64, .SampleDesc = {1, 0}};
    berth_buffer_desc buffer = berth_d3d12_buffer_desc(&native);
    FAILS(berth_buffer_create(gpu, &buffer, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "rejected CreatePlacedResource");
    buffer = (berth_buffer_desc){64, .memory = {BERTH_INTENT_UPLOAD, .d3d12_heap_flags = D3D12_HEAP_FLAG_SHARED}};
    FAILS(berth_buffer_create(gpu, &buffer, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "a shared heap cannot be one that the CPU maps");
    assert_int_equal(fake.objects, 2 + BERTH_QUEUE_COUNT);
    square(gpu, 4, 4);
    close_fake(gpu);
}

/* Returns the first failure. */
static berth_status use_everything(berth_manager *gpu) {
    berth_texture texture = {0};
    berth_buffer buffer = {0};
    uint32_t texel = 1;
    berth_status status =
        berth_texture_create(gpu,
                             &(berth_texture_desc){.shape = {.format = RGBA, .width = 1, .usage = COLOR},
                                                   .memory.flags = BERTH_MEMORY_ZEROED},
                             &texture);
    if (status == BERTH_OK)
        status = berth_texture_read(gpu, texture, 0, 0, &texel, 4);
    if (status == BERTH_OK)
        status = berth_buffer_create(gpu, &(berth_buffer_desc){4, .memory = {BERTH_INTENT_UPLOAD, BERTH_MEMORY_MAPPED}},
                                     &buffer);
    assert_true(status != BERTH_OK || texel == 0);
    berth_texture_destroy(gpu, texture);
    berth_buffer_destroy(gpu, buffer);
    return status;
}

TEST(any_com_call_may_fail_or_find_the_device_removed) {
    static const HRESULT failures[] = {E_OUTOFMEMORY, E_FAIL, RESULT_DEVICE_REMOVED};
    berth_manager *gpu = open_fake("tier2");
    OK(use_everything(gpu));
    uint64_t calls = fake.calls;
    close_fake(gpu);
    for (uint64_t trial = 0; trial < calls * COUNT_OF(failures); trial++) {
        gpu = open_fake("tier2");
        fake.call_failure_at = trial % calls;
        fake.failure = failures[trial / calls];
        watch.said[0] = '\0';
        berth_status status = use_everything(gpu);
        assert_int_equal(status == BERTH_ERROR_DEVICE_LOST, fake.removed);
        assert_true(!fake.removed || strstr(watch.said, "removed, for reason 0x887A0006"));
        assert_int_equal(use_everything(gpu), fake.removed ? BERTH_ERROR_DEVICE_LOST : BERTH_OK);
        close_fake(gpu);
    }
    device = fake_d3d12_open(fake_traits_named("tier2"));
    fake.removed = true;
    FAILS(berth_d3d12_create(&device, &gpu), BERTH_ERROR_DEVICE_LOST, NULL);
    close_fake(gpu);
}

TEST(the_fence_of_a_removed_device_completes_no_ticket) {
    berth_manager *gpu = open_fake("tier2");
    berth_ticket ticket;
    OK(berth_submit(gpu, &(berth_submit_desc){0}, &ticket));
    assert_int_equal(berth_ticket_wait(gpu, ticket, 0), BERTH_ERROR_TIMEOUT);
    fake.removed = true;
    FAILS(berth_ticket_wait(gpu, ticket, BERTH_FOREVER), BERTH_ERROR_DEVICE_LOST, "removed");
    close_fake(gpu);
}

TEST(the_fake_catches_broken_rules) {
    device = fake_d3d12_open(fake_traits_named("tier1"));
    D3D12_HEAP_DESC heap_desc = {65536, {D3D12_HEAP_TYPE_DEFAULT}, 65536};
    void *heap;
    void *resource;
    assert_true(FAILED(COM_CALL(device.device, CreateHeap, &heap_desc, ID_HEAP, &heap)));
    heap_desc.Flags = D3D12_HEAP_FLAG_ALLOW_ONLY_BUFFERS;
    assert_true(SUCCEEDED(COM_CALL(device.device, CreateHeap, &heap_desc, ID_HEAP, &heap)));
    D3D12_RESOURCE_DESC desc = {D3D12_RESOURCE_DIMENSION_TEXTURE2D, 0,     129, 128, 1, 1,
                                DXGI_FORMAT_R8G8B8A8_UNORM,         {1, 0}};
    assert_true(FAILED(COM_CALL(device.device, CreatePlacedResource, heap, 0, &desc, 0, NULL, ID_RESOURCE, &resource)));
    desc.Alignment = 4096;
    COM_CALL(device.device, GetResourceAllocationInfo, &(D3D12_RESOURCE_ALLOCATION_INFO){0}, 0, 1, &desc);
    assert_int_equal(fake.violations, 3);
    assert_int_equal(d3d12_context_close(&device), 1);
    com_release(heap);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(intents_become_heap_types),
        CASE(an_old_runtime_gets_every_fallback),
        CASE(on_uma_upload_buffers_share_a_heap_and_count_as_local),
        CASE(budgets_follow_dxgi_and_overflow_goes_to_the_host),
        CASE(tight_alignment_never_comes_with_another),
        CASE(only_small_textures_are_probed_for_4_kib),
        CASE(no_shape_is_probed_in_vain),
        CASE(multisampled_targets_get_4_mib),
        CASE(tier_1_keeps_three_categories_apart),
        CASE(clear_values_typeless_formats_flags_and_names_reach_the_runtime),
        CASE(neutral_fields_may_not_outgrow_a_native_description),
        CASE(a_texture_that_starts_in_a_state_has_no_barriers_of_berths),
        CASE(what_the_runtime_rejects_is_an_error_that_leaks_nothing),
        CASE(any_com_call_may_fail_or_find_the_device_removed),
        CASE(the_fence_of_a_removed_device_completes_no_ticket),
        CASE(the_fake_catches_broken_rules),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
