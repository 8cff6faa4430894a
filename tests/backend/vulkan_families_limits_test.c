/* Features and limits are checked before they are advised or used, on a driver that is told to lack them. */
#include "support/engine/engine_list.h"
#include "support/target/test_driver.h"

#define VK(name) VULKAN_FUNCTION(&target_fixture()->vulkan, vk##name)
#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM

static berth_manager *gpu;

static void open_lacking(const char *words) {
    test_driver_set(words);
    gpu = target_open(watched_config());
}

static berth_status make_texture(berth_texture_shape shape, berth_texture *made) {
    return berth_texture_create(gpu, &(berth_texture_desc){shape, {shape.format == RGBA ? BERTH_FORMAT_R32_UINT : 0}},
                                made);
}

static void expect_a_target_view(berth_manager *on) {
    berth_view_desc view = {.use = BERTH_USE_COLOR_TARGET};
    OK(berth_texture_create(on, &(berth_texture_desc){{.format = RGBA, 8, 8, .usage = BERTH_TEXTURE_COLOR_TARGET}},
                            &view.texture));
    OK(berth_view_create(on, &view, &(berth_view){0}));
    OK(berth_texture_destroy(on, view.texture));
}

TEST(bindless_is_not_advised_where_its_set_would_be_tiny) {
    static const char *const limits[] = {"maxPerStageDescriptorUpdateAfterBindSamplers=16",
                                         "maxPerStageDescriptorUpdateAfterBindStorageImages=8"};
    for (size_t index = 0; index < COUNT_OF(limits); index++) {
        open_lacking(limits[index]);
        berth_vulkan_desc desc = target_fixture()->vulkan.desc;
        assert_false(desc.features & BERTH_VULKAN_BINDLESS);
        expect_a_target_view(gpu);
        /* An engine that enables it all the same is told, and keeps its views. */
        berth_manager *insisting;
        desc.features |= BERTH_VULKAN_BINDLESS;
        desc.config = watched_config();
        OK(berth_vulkan_create(&desc, &insisting));
        assert_non_null(strstr(watch.said, "BERTH_VULKAN_BINDLESS is of no use"));
        assert_false(berth_device_get(insisting)->bindless);
        expect_a_target_view(insisting);
        berth_destroy(insisting);
        target_close();
    }
}

static uint32_t count_samplers(void) {
    uint32_t count = 0;
    while (berth_sampler_create(gpu, &(berth_sampler_desc){.min_mip = (float)count / 256}, &(berth_sampler){0}) ==
           BERTH_OK)
        count++;
    assert_non_null(strstr(watch.said, "the device has room for"));
    return count;
}

TEST(the_bindless_set_shrinks_to_the_limits_of_the_device) {
    open_lacking(
        "maxPerStageDescriptorUpdateAfterBindSamplers=1024 maxPerStageDescriptorUpdateAfterBindStorageImages=8192");
    VkDevice device = target_fixture()->vulkan.desc.device;
    VkDescriptorSetLayout sets[] = {berth_vulkan_bindless_layout(gpu),
                                    berth_vulkan_table_layout(gpu, &(berth_slot_kind){BERTH_SLOT_SAMPLER}, 1)};
    VkPipelineLayout layout;
    assert_non_null(strstr(watch.said, "room for 4096 views"));
    assert_false(VK(CreatePipelineLayout)(
        device, &(VkPipelineLayoutCreateInfo){VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO, NULL, 0, 2, sets}, NULL,
        &layout));
    VK(DestroyPipelineLayout)(device, layout, NULL);
    assert_int_equal(count_samplers(), 1008);
    target_close();
}

TEST(no_more_samplers_are_made_than_the_device_allows) {
    open_lacking("maxSamplerAllocationCount=1024");
    assert_int_equal(count_samplers(), 1024);
    target_close();
}

TEST(what_the_portability_subset_lacks_is_refused_by_name) {
    berth_texture texture;
    open_lacking(
        "VK_KHR_portability_subset=1 imageView2DOn3DImage=0 multisampleArrayImage=0 imageViewFormatReinterpretation=0 "
        "mutableComparisonSamplers=0 samplerMipLodBias=0");
    FAILS(make_texture((berth_texture_shape){BERTH_TEXTURE_3D, RGBA, 8, 8, 8, .usage = BERTH_TEXTURE_COLOR_TARGET},
                       &texture),
          BERTH_ERROR_UNSUPPORTED, "imageView2DOn3DImage");
    FAILS(
        make_texture((berth_texture_shape){.format = RGBA, 8, 8, .layers = 2, .samples = 4, BERTH_TEXTURE_COLOR_TARGET},
                     &texture),
        BERTH_ERROR_UNSUPPORTED, "multisampleArrayImage");
    FAILS(berth_sampler_create(gpu, &(berth_sampler_desc){.compare = BERTH_COMPARE_LESS}, &(berth_sampler){0}),
          BERTH_ERROR_UNSUPPORTED, "mutableComparisonSamplers");
    FAILS(berth_sampler_create(gpu, &(berth_sampler_desc){.mip_bias = 1}, &(berth_sampler){0}), BERTH_ERROR_UNSUPPORTED,
          "samplerMipLodBias");
    OK(berth_texture_create(
        gpu, &(berth_texture_desc){{.format = RGBA, 8, 8}, {BERTH_FORMAT_R32_UINT, BERTH_FORMAT_B8G8R8A8_SRGB}},
        &texture));
    OK(berth_view_create(gpu, &(berth_view_desc){.texture = texture, .format = BERTH_FORMAT_B8G8R8A8_SRGB},
                         &(berth_view){0}));
    FAILS(berth_view_create(gpu, &(berth_view_desc){.texture = texture, .format = BERTH_FORMAT_R32_UINT},
                            &(berth_view){0}),
          BERTH_ERROR_UNSUPPORTED, "imageViewFormatReinterpretation");
    target_abandon();
}

TEST(a_split_barrier_is_whole_where_there_are_no_events) {
    open_lacking("VK_KHR_portability_subset=1 events=0");
    berth_buffer buffers[2];
    engine_list list;
    berth_recorder recorder;
    OK(berth_sampler_create(gpu, &(berth_sampler_desc){.compare = BERTH_COMPARE_LESS, .mip_bias = 1},
                            &(berth_sampler){0}));
    for (int index = 0; index < 2; index++)
        OK(berth_buffer_create(gpu, &(berth_buffer_desc){256}, &buffers[index]));
    fill(gpu, in_buffer(buffers[0], 256));
    engine_list_begin(&list, BERTH_QUEUE_GRAPHICS);
    OK(berth_recorder_begin(gpu, list.queue, list.native, &recorder));
    for (int from = 0; from < 2; from++) {
        berth_use_desc uses[] = {{buffers[from], .use = BERTH_USE_COPY_FROM},
                                 {buffers[!from], .use = BERTH_USE_COPY_TO}};
        OK(berth_pass_ahead(gpu, recorder, uses, from ? 2 : 0));
        OK(berth_pass(gpu, recorder, uses, 2));
        engine_list_add_copy(&list, (buffer_place){buffers[from]}, (buffer_place){buffers[!from]}, 256);
    }
    engine_list_end(&list);
    OK(berth_submit(gpu, &(berth_submit_desc){list.queue, 1, &list.native}, NULL));
    expect_intact(gpu, in_buffer(buffers[0], 256));
    engine_list_free(&list);
    target_abandon();
}

TEST(tiles_are_mapped_on_a_queue_that_does_nothing_else) {
    open_lacking("sparse_family=1");
    berth_tile_mapping mapping = {0};
    berth_buffer buffer;
    assert_true(berth_device_get(gpu)->tiles);
    OK(berth_buffer_reserve(gpu, &(berth_buffer_desc){BERTH_TILE_SIZE}, &buffer));
    mapping.resource = berth_buffer_allocation(buffer);
    OK(berth_allocation_create(gpu, &(berth_allocation_desc){BERTH_TILE_SIZE, BERTH_TILE_SIZE, BERTH_KIND_BUFFER},
                               &mapping.memory));
    OK(berth_tiles_map(gpu, &mapping, 1));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    fill(gpu, in_buffer(buffer, BERTH_TILE_SIZE));
    expect_intact(gpu, in_buffer(buffer, BERTH_TILE_SIZE));

    berth_vulkan_desc desc = target_fixture()->vulkan.desc;
    berth_manager *without;
    desc.sparse_queue = (berth_vulkan_queue){0};
    desc.config = watched_config();
    OK(berth_vulkan_create(&desc, &without));
    assert_false(berth_device_get(without)->tiles);
    assert_non_null(strstr(watch.said, "Give a sparse_queue of one of the families in mask 0x8"));
    berth_destroy(without);
    target_abandon();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(bindless_is_not_advised_where_its_set_would_be_tiny),
        CASE(the_bindless_set_shrinks_to_the_limits_of_the_device),
        CASE(no_more_samplers_are_made_than_the_device_allows),
        CASE(what_the_portability_subset_lacks_is_refused_by_name),
        CASE(a_split_barrier_is_whole_where_there_are_no_events),
        CASE(tiles_are_mapped_on_a_queue_that_does_nothing_else),
    };
    target_choose("vulkan");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
