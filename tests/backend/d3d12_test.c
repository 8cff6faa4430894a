/* Proves that the functions specific to the Direct3D 12 back end work on a real runtime. */
#include "backend/d3d12/d3d12_backend.h"

#include "device/d3d12_context.h"
#include "support/harness/test.h"

static berth_d3d12_desc device;

static ULONG references(void *object) {
    com_hold(object);
    return com_release(object);
}

static berth_manager *open_manager(void) {
    problem why;
    if (!d3d12_context_open(&device, false, &why))
        fail_msg("%s", why.text);
    device.config = watched_config();
    berth_manager *gpu;
    OK(berth_d3d12_create(&device, &gpu));
    return gpu;
}

static void close_all(berth_manager *gpu) {
    close_manager(gpu);
    assert_int_equal(d3d12_context_close(&device), 0);
}

static const D3D12_RESOURCE_DESC typeless = {D3D12_RESOURCE_DIMENSION_TEXTURE2D, 0,     32, 32, 1, 0,
                                             DXGI_FORMAT_R8G8B8A8_TYPELESS,      {1, 0}};

TEST(the_manager_holds_what_it_needs_and_accessors_add_nothing) {
    berth_manager *gpu = open_manager();
    assert_int_equal(references(device.queues[BERTH_QUEUE_GRAPHICS]), 2);
    berth_buffer buffer;
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){.size = 64, .name = "mesh"}, &buffer));
    ID3D12Resource *native = berth_d3d12_buffer(gpu, buffer);
    assert_true(berth_d3d12_buffer(gpu, buffer) == native && references(native) == 1);
    berth_buffer_info info;
    OK(berth_buffer_get(gpu, buffer, &info));
    assert_int_equal(info.address, COM_CALL0(native, GetGPUVirtualAddress));
    assert_non_null(berth_d3d12_heap(gpu, berth_buffer_allocation(buffer)));
    OK(berth_buffer_destroy(gpu, buffer));
    assert_null(berth_d3d12_buffer(gpu, buffer));
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){.size = 64, .memory.flags = BERTH_MEMORY_DEDICATED}, &buffer));
    assert_null(berth_d3d12_heap(gpu, berth_buffer_allocation(buffer)));
    OK(berth_buffer_destroy(gpu, buffer));
    close_all(gpu);
}

TEST(the_adapter_is_looked_up_where_there_is_dxgi) {
    berth_manager *gpu = open_manager();
    berth_budget budget;
    OK(berth_budget_get(gpu, 0, &budget));
    assert_in_range(budget.budget, 1, berth_device_get(gpu)->heaps[0].size);
#ifdef _WIN32
    assert_int_not_equal(berth_device_get(gpu)->heaps[0].size, BERTH_MAX_SIZE);
#else
    assert_int_equal(berth_device_get(gpu)->heaps[0].size, BERTH_MAX_SIZE);
#endif
    close_all(gpu);
}

TEST(a_native_description_gets_the_small_alignment) {
    berth_manager *gpu = open_manager();
    berth_texture_desc desc = berth_d3d12_texture_desc(&typeless);
    berth_needs needs;
    OK(berth_texture_needs(gpu, &desc, &needs));
    bool tight = berth_device_get(gpu)->kind_alignment[BERTH_KIND_BUFFER] < 65536;
    assert_in_range(needs.alignment, tight ? 8 : 4096, 4096);
    berth_texture textures[3];
    for (int index = 0; index < 3; index++) {
        OK(berth_texture_create(gpu, &desc, &textures[index]));
        fill(gpu, in_texture(textures[index]));
    }
    D3D12_RESOURCE_DESC made;
    COM_CALL(berth_d3d12_texture(gpu, textures[0]), GetDesc, &made);
    assert_true(made.Format == typeless.Format && made.MipLevels == 6 && WHERE(gpu, textures[2]).offset < 65536);
    for (int index = 0; index < 3; index++) {
        expect_intact(gpu, in_texture(textures[index]));
        OK(berth_texture_destroy(gpu, textures[index]));
    }
    close_all(gpu);
}

TEST(bad_input_leaves_the_manager_usable) {
    berth_manager *gpu = open_manager();
    berth_texture texture;
    berth_texture_desc desc = berth_d3d12_texture_desc(&typeless);
    desc.memory.intent = BERTH_INTENT_UPLOAD;
    FAILS(berth_texture_create(gpu, &desc, &texture), BERTH_ERROR_INVALID_ARGUMENT, "cannot be in upload");
    desc = (berth_texture_desc){.shape = {.format = BERTH_FORMAT_ASTC_8X8_SRGB, .width = 8}};
    FAILS(berth_texture_create(gpu, &desc, &texture), BERTH_ERROR_UNSUPPORTED, "no DXGI equivalent");
    D3D12_RESOURCE_DESC native = typeless;
    native.Alignment = 12345;
    desc = berth_d3d12_texture_desc(&native);
    FAILS(berth_texture_create(gpu, &desc, &texture), BERTH_ERROR_INVALID_ARGUMENT, "the runtime rejected");
    berth_buffer_desc mistaken = berth_d3d12_buffer_desc(&typeless);
    FAILS(berth_buffer_create(gpu, &mistaken, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT, "Dimension");
    FAILS(berth_d3d12_texture_import(gpu, NULL, "none", &texture), BERTH_ERROR_INVALID_ARGUMENT, "null");
    assert_int_equal(berth_stats_get(gpu).reserved_bytes, 0);
    desc = berth_d3d12_texture_desc(&typeless);
    OK(berth_texture_create(gpu, &desc, &texture));
    OK(berth_texture_destroy(gpu, texture));
    close_all(gpu);
}

static ID3D12Resource *place_on(berth_manager *gpu, berth_allocation raw, D3D12_RESOURCE_DESC desc) {
    void *made;
    require(SUCCEEDED(COM_CALL(device.device, CreatePlacedResource, berth_d3d12_heap(gpu, raw), WHERE(gpu, raw).offset,
                               &desc, D3D12_RESOURCE_STATE_COMMON, NULL, ID_RESOURCE, &made)));
    return made;
}

TEST(the_engines_own_resources_are_imported_and_attached) {
    berth_manager *gpu = open_manager();
    berth_allocation neighbour = allocate(gpu, 1, BERTH_KIND_BUFFER, (berth_memory_desc){0});
    berth_allocation raw = allocate(gpu, 1000, BERTH_KIND_ANY, (berth_memory_desc){0});
    ID3D12Resource *native = place_on(gpu, raw, d3d12_plain_buffer(1000));
    berth_buffer buffer;
    berth_texture texture;
    FAILS(berth_d3d12_texture_import(gpu, native, NULL, &texture), BERTH_ERROR_INVALID_ARGUMENT, "other sort");
    OK(berth_d3d12_buffer_import(gpu, native, "theirs", &buffer));
    OK(berth_d3d12_attach(gpu, raw, native));
    OK(berth_d3d12_attach(gpu, raw, native));
    FAILS(berth_d3d12_attach(gpu, (berth_allocation){0}, native), BERTH_ERROR_INVALID_HANDLE, "zero");
    assert_true(references(native) == 3 && berth_d3d12_attached(gpu, raw) == native);
    fill(gpu, (pattern){PATTERN_IN_BUFFER, buffer.id, 1000, raw.id});
    expect_intact(gpu, in_raw(raw, 1000));
    OK(berth_buffer_destroy(gpu, buffer));

    ID3D12Resource *image = place_on(gpu, raw, typeless);
    OK(berth_d3d12_attach(gpu, raw, image));
    assert_int_equal(com_release(native), 0);
    OK(berth_d3d12_texture_import(gpu, image, NULL, &texture));
    fill(gpu, in_texture(texture));
    expect_intact(gpu, in_texture(texture));
    OK(berth_texture_destroy(gpu, texture));
    assert_int_equal(com_release(image), 1);
    OK(berth_allocation_destroy(gpu, raw));
    OK(berth_allocation_destroy(gpu, neighbour));
    close_all(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(the_manager_holds_what_it_needs_and_accessors_add_nothing),
        CASE(the_adapter_is_looked_up_where_there_is_dxgi),
        CASE(a_native_description_gets_the_small_alignment),
        CASE(bad_input_leaves_the_manager_usable),
        CASE(the_engines_own_resources_are_imported_and_attached),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
