/* A native Vulkan description is the truth about its resource. The validation layer judges each call. */
#include "support/engine/engine_list.h"

#include "backend/vulkan/vulkan_backend.h"
#include "memory/context/context.h"

#define USAGE(name) VK_BUFFER_USAGE_##name##_BIT
#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM
#define SIDE 16

static berth_manager *gpu;
static engine_list list;
static berth_recorder recorder;

static void open_with(const char *extension, void *features) {
    static const char *extensions[2];
    extensions[0] = extension;
    target_vulkan_options()->extensions = extensions;
    target_vulkan_options()->features = features;
    gpu = target_open(watched_config());
}

static void begin(berth_queue queue) {
    engine_list_begin(&list, queue);
    OK(berth_recorder_begin(gpu, queue, list.native, &recorder));
}

static void run(void) {
    engine_list_end(&list);
    OK(berth_submit(gpu, &(berth_submit_desc){list.queue, 1, &list.native}, NULL));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    engine_list_free(&list);
}

static berth_status use_buffer(berth_buffer buffer, uint32_t use) {
    return berth_pass(gpu, recorder, &(berth_use_desc){buffer, .use = use}, 1);
}

static berth_status use_texture(berth_texture texture, uint32_t use) {
    return berth_pass(gpu, recorder, &(berth_use_desc){.texture = texture, .use = use}, 1);
}

static berth_status view(berth_view_desc desc) {
    return berth_view_create(gpu, &desc, &(berth_view){0});
}

static VkBufferCreateInfo buffer_info(VkBufferUsageFlags usage) {
    return (VkBufferCreateInfo){VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = 4096, usage};
}

static berth_buffer buffer_from(VkBufferCreateInfo info) {
    berth_buffer_desc desc = berth_vulkan_buffer_desc(&info);
    berth_buffer made;
    OK(berth_buffer_create(gpu, &desc, &made));
    return made;
}

static VkImageCreateInfo image_info(berth_format format, VkImageUsageFlags usage) {
    return (VkImageCreateInfo){VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO,
                               NULL,
                               0,
                               VK_IMAGE_TYPE_2D,
                               (VkFormat)format,
                               {SIDE, SIDE, 1},
                               1,
                               1,
                               1,
                               .usage = usage | VK_IMAGE_USAGE_TRANSFER_SRC_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT};
}

static berth_texture texture_from(VkImageCreateInfo info) {
    berth_texture_desc desc = berth_vulkan_texture_desc(&info);
    berth_texture made;
    OK(berth_texture_create(gpu, &desc, &made));
    return made;
}

static void round_trip(pattern contents) {
    fill(gpu, contents);
    expect_intact(gpu, contents);
}

TEST(second_usage_flags_replace_the_first) {
    berth_vulkan_link maintenance_5 = {(VkStructureType)1000470000, .flags = {VK_TRUE}};
    struct {
        VkStructureType type;
        const void *next;
        uint64_t usage;
    } second = {(VkStructureType)1000470006, NULL,
                USAGE(VERTEX_BUFFER) | USAGE(TRANSFER_SRC) | USAGE(TRANSFER_DST) | USAGE(SHADER_DEVICE_ADDRESS)};
    open_with("VK_KHR_maintenance5", &maintenance_5);
    VkBufferCreateInfo info = buffer_info(USAGE(INDEX_BUFFER));
    info.pNext = &second;
    berth_buffer buffer = buffer_from(info);
    berth_buffer_info told;
    OK(berth_buffer_get(gpu, buffer, &told));
    assert_true(told.address);
    round_trip(in_buffer(buffer, 4096));
    begin(BERTH_QUEUE_GRAPHICS);
    OK(use_buffer(buffer, BERTH_USE_VERTEX));
    FAILS(use_buffer(buffer, BERTH_USE_INDEX), BERTH_ERROR_INVALID_ARGUMENT, "not created for that");
    run();
    target_abandon();
}

TEST(a_buffer_has_exactly_the_views_of_its_native_usage) {
    open_with(NULL, NULL);
    for (uint32_t bits = 0; bits < 8; bits++) {
        bool reads = bits & 1;
        bool writes = bits & 2;
        bool stores = bits & 4;
        berth_buffer buffer =
            buffer_from(buffer_info(USAGE(VERTEX_BUFFER) | (reads ? USAGE(UNIFORM_TEXEL_BUFFER) : 0) |
                                    (writes ? USAGE(STORAGE_TEXEL_BUFFER) : 0) | (stores ? USAGE(STORAGE_BUFFER) : 0)));
        assert_int_equal(view((berth_view_desc){buffer, .format = BERTH_FORMAT_R32_UINT}) == BERTH_OK, reads);
        assert_int_equal(
            view((berth_view_desc){buffer, .use = BERTH_USE_SHADER_WRITE, .format = BERTH_FORMAT_R32_UINT}) == BERTH_OK,
            writes);
        assert_int_equal(view((berth_view_desc){buffer}) == BERTH_OK, stores);
        assert_int_equal(view((berth_view_desc){buffer, .use = BERTH_USE_SHADER_WRITE}) == BERTH_OK, stores);
        begin(BERTH_QUEUE_GRAPHICS);
        assert_int_equal(use_buffer(buffer, BERTH_USE_SHADER_READ) == BERTH_OK, reads || stores);
        assert_int_equal(use_buffer(buffer, BERTH_USE_SHADER_WRITE) == BERTH_OK, writes || stores);
        run();
    }
    target_abandon();
}

TEST(a_native_buffer_serves_ray_tracing) {
    open_with(NULL, NULL);
    berth_buffer input = buffer_from(buffer_info(VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_BIT_KHR |
                                                 USAGE(SHADER_DEVICE_ADDRESS)));
    berth_buffer both = buffer_from(buffer_info(VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR |
                                                USAGE(STORAGE_BUFFER) | USAGE(SHADER_DEVICE_ADDRESS)));
    begin(BERTH_QUEUE_COMPUTE);
    OK(use_buffer(input, BERTH_USE_BUILD_INPUT));
    OK(use_buffer(both, BERTH_USE_SCRATCH));
    OK(use_buffer(both, BERTH_USE_STRUCTURE_WRITE));
    OK(use_buffer(both, BERTH_USE_STRUCTURE_READ));
    FAILS(use_buffer(input, BERTH_USE_SCRATCH), BERTH_ERROR_INVALID_ARGUMENT, "not created for that");
    run();
    target_abandon();
}

TEST(usage_that_only_the_neutral_fields_claim_is_not_granted) {
    open_with(NULL, NULL);
    VkBufferCreateInfo bytes = buffer_info(USAGE(VERTEX_BUFFER));
    VkImageCreateInfo image = image_info(RGBA, VK_IMAGE_USAGE_SAMPLED_BIT);
    berth_buffer_desc buffer = berth_vulkan_buffer_desc(&bytes);
    berth_texture_desc texture = berth_vulkan_texture_desc(&image);
    berth_view_desc written = {.use = BERTH_USE_SHADER_WRITE};
    buffer.usage |= BERTH_BUFFER_SHADER_WRITE | BERTH_BUFFER_ADDRESS;
    texture.shape.usage |= BERTH_TEXTURE_STORAGE;
    OK(berth_buffer_create(gpu, &buffer, &written.buffer));
    FAILS(view(written), BERTH_ERROR_INVALID_ARGUMENT, "not created for SHADER_WRITE");
    written.buffer.id = 0;
    OK(berth_texture_create(gpu, &texture, &written.texture));
    FAILS(view(written), BERTH_ERROR_INVALID_ARGUMENT, "not created for SHADER_WRITE");
    target_abandon();
}

TEST(a_description_that_vulkan_forbids_never_reaches_the_driver) {
    open_with(NULL, NULL);
    VkBufferCreateInfo bytes = buffer_info(0);
    berth_buffer_desc buffer = berth_vulkan_buffer_desc(&bytes);
    FAILS(berth_buffer_create(gpu, &buffer, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT, "no usage");
    const uint32_t lists[][3] = {{1, 0}, {2, 1, 1}, {2, 0, 9}};
    for (size_t index = 0; index < COUNT_OF(lists); index++) {
        bytes = (VkBufferCreateInfo){
            bytes.sType,     NULL, 0, bytes.size, USAGE(VERTEX_BUFFER), VK_SHARING_MODE_CONCURRENT, lists[index][0],
            lists[index] + 1};
        FAILS(berth_buffer_create(gpu, &buffer, &(berth_buffer){0}), BERTH_ERROR_INVALID_ARGUMENT,
              "pQueueFamilyIndices");
    }
    VkImageCreateInfo image = image_info(RGBA, VK_IMAGE_USAGE_SAMPLED_BIT);
    image.arrayLayers = 6;
    berth_texture_desc texture = berth_vulkan_texture_desc(&image);
    texture.shape.type = BERTH_TEXTURE_CUBE;
    FAILS(berth_texture_create(gpu, &texture, &(berth_texture){0}), BERTH_ERROR_INVALID_ARGUMENT,
          "not that of the native");
    texture.shape.type = BERTH_TEXTURE_2D;
    image.initialLayout = VK_IMAGE_LAYOUT_GENERAL;
    FAILS(berth_texture_create(gpu, &texture, &(berth_texture){0}), BERTH_ERROR_INVALID_ARGUMENT, "initialLayout");
    assert_int_equal(berth_stats_get(gpu).allocations, 0);
    target_close();
}

TEST(a_concurrent_resource_stays_on_the_queues_of_its_families) {
    static const uint32_t families[][2] = {{0, 1}, {0, 2}, {1, 2}};
    open_with(NULL, NULL);
    for (uint32_t index = 0; index < COUNT_OF(families); index++) {
        berth_queue absent = (berth_queue)(BERTH_QUEUE_COPY - index);
        VkImageCreateInfo image = image_info(RGBA, VK_IMAGE_USAGE_SAMPLED_BIT);
        VkBufferCreateInfo bytes = buffer_info(USAGE(TRANSFER_SRC) | USAGE(TRANSFER_DST));
        image.sharingMode = bytes.sharingMode = VK_SHARING_MODE_CONCURRENT;
        image.queueFamilyIndexCount = bytes.queueFamilyIndexCount = 2;
        image.pQueueFamilyIndices = bytes.pQueueFamilyIndices = families[index];
        berth_texture texture = texture_from(image);
        berth_buffer buffer = buffer_from(bytes);
        static const uint8_t texels[SIDE * SIDE * 4];
        if (absent == BERTH_QUEUE_GRAPHICS)
            FAILS(berth_texture_write(gpu, texture, 0, 0, texels, sizeof texels), BERTH_ERROR_UNSUPPORTED,
                  "add its family");
        else
            round_trip(in_texture(texture));
        OK(berth_upload(gpu, &(berth_transfer_desc){buffer, .size = 64, .flags = BERTH_UPLOAD_IDLE}, texels, NULL));
        round_trip(in_buffer(buffer, 4096));
        for (berth_queue queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
            begin(queue);
            if (queue == absent) {
                FAILS(use_texture(texture, BERTH_USE_COPY_TO), BERTH_ERROR_INVALID_ARGUMENT,
                      "not shared with that queue");
                FAILS(use_buffer(buffer, BERTH_USE_COPY_TO), BERTH_ERROR_INVALID_ARGUMENT,
                      "not shared with that queue");
            } else {
                OK(use_texture(texture, BERTH_USE_COPY_TO));
                OK(use_buffer(buffer, BERTH_USE_COPY_TO));
            }
            run();
        }
    }
    target_abandon();
}

TEST(a_concurrent_image_is_imported_with_a_create_info) {
    target_vulkan_options()->dropped_features = BERTH_VULKAN_SYNCHRONIZATION_2; /* whose barriers are the stricter */
    open_with(NULL, NULL);
    target_vulkan_options()->dropped_features = 0;
    VkImageCreateInfo info = image_info(RGBA, VK_IMAGE_USAGE_SAMPLED_BIT | VK_IMAGE_USAGE_STORAGE_BIT);
    info.sharingMode = VK_SHARING_MODE_CONCURRENT;
    info.queueFamilyIndexCount = 3;
    info.pQueueFamilyIndices = (uint32_t[]){0, 1, 2};
    berth_texture_desc desc = berth_vulkan_texture_desc(&info);
    berth_texture imported;
    OK(berth_vulkan_texture_import(gpu, berth_vulkan_texture(gpu, texture_from(info)), &desc, &imported));
    fill(gpu, in_texture(imported));
    begin(BERTH_QUEUE_COMPUTE);
    OK(use_texture(imported, BERTH_USE_SHADER_WRITE));
    run();
    expect_intact(gpu, in_texture(imported));
    target_abandon();
}

/* lavapipe keeps the texels even through a barrier from UNDEFINED, so the barriers are counted. */
static uint32_t from_undefined;
static uint32_t from_preinitialized;
static PFN_vkCmdPipelineBarrier2 real_barrier;

static VKAPI_ATTR void VKAPI_CALL watch_barrier(VkCommandBuffer commands, const VkDependencyInfo *all) {
    for (uint32_t index = 0; index < all->imageMemoryBarrierCount; index++) {
        from_undefined += all->pImageMemoryBarriers[index].oldLayout == VK_IMAGE_LAYOUT_UNDEFINED;
        from_preinitialized += all->pImageMemoryBarriers[index].oldLayout == VK_IMAGE_LAYOUT_PREINITIALIZED;
    }
    real_barrier(commands, all);
}

TEST(a_preinitialized_image_keeps_what_the_cpu_wrote) {
    open_with(NULL, NULL);
    real_barrier = vulkan_of(gpu->device.driver)->vk.CmdPipelineBarrier2;
    vulkan_of(gpu->device.driver)->vk.CmdPipelineBarrier2 = watch_barrier;
    for (berth_queue queue = 0; queue <= BERTH_QUEUE_COUNT; queue++) {
        VkImageCreateInfo info = image_info(RGBA, VK_IMAGE_USAGE_SAMPLED_BIT);
        info.tiling = VK_IMAGE_TILING_LINEAR;
        info.initialLayout = VK_IMAGE_LAYOUT_PREINITIALIZED;
        berth_texture_desc desc = berth_vulkan_texture_desc(&info);
        berth_texture texture;
        uint8_t texels[SIDE * SIDE * 4];
        desc.memory = (berth_memory_desc){BERTH_INTENT_UPLOAD, BERTH_MEMORY_MAPPED};
        OK(berth_texture_create(gpu, &desc, &texture));
        memset(WHERE(gpu, texture).mapped, 0x7F, WHERE(gpu, texture).size);
        from_undefined = from_preinitialized = 0;
        if (queue < BERTH_QUEUE_COUNT) { /* else a transfer is its first use */
            begin(queue);
            OK(use_texture(texture, BERTH_USE_COPY_FROM));
            run();
        }
        OK(berth_texture_read(gpu, texture, 0, 0, texels, sizeof texels));
        expect_all_bytes(texels, sizeof texels, 0x7F);
        assert_true(from_preinitialized && !from_undefined);
    }
    target_abandon();
}

TEST(a_view_has_only_formats_that_the_native_description_allows) {
    open_with(NULL, NULL);
    VkImageCreateInfo info = image_info(RGBA, VK_IMAGE_USAGE_SAMPLED_BIT);
    berth_view_desc srgb = {.texture = texture_from(info), .format = BERTH_FORMAT_R8G8B8A8_SRGB};
    FAILS(view(srgb), BERTH_ERROR_INVALID_ARGUMENT, "nor allowed by a native description");
    info.flags = VK_IMAGE_CREATE_MUTABLE_FORMAT_BIT;
    srgb.texture = texture_from(info);
    OK(view(srgb));
    OK(view((berth_view_desc){.texture = srgb.texture, .format = BERTH_FORMAT_R32_UINT}));
    FAILS(view((berth_view_desc){.texture = srgb.texture, .format = BERTH_FORMAT_R16_UINT}),
          BERTH_ERROR_INVALID_ARGUMENT, "another size");
    FAILS(view((berth_view_desc){.texture = srgb.texture, .format = BERTH_FORMAT_D32_SFLOAT}), BERTH_ERROR_UNSUPPORTED,
          "no views of");
    info.pNext = &(VkImageFormatListCreateInfo){VK_STRUCTURE_TYPE_IMAGE_FORMAT_LIST_CREATE_INFO, NULL, 2,
                                                (VkFormat[]){info.format, VK_FORMAT_R8G8B8A8_SRGB}};
    srgb.texture = texture_from(info);
    OK(view(srgb));
    FAILS(view((berth_view_desc){.texture = srgb.texture, .format = BERTH_FORMAT_R32_UINT}),
          BERTH_ERROR_INVALID_ARGUMENT, "nor allowed");

    info = image_info(BERTH_FORMAT_BC7_UNORM, VK_IMAGE_USAGE_SAMPLED_BIT);
    info.flags = VK_IMAGE_CREATE_MUTABLE_FORMAT_BIT;
    berth_view_desc blocks = {.texture = texture_from(info), .format = BERTH_FORMAT_R32G32B32A32_UINT};
    FAILS(view(blocks), BERTH_ERROR_INVALID_ARGUMENT, "other blocks");
    FAILS(view((berth_view_desc){.texture = blocks.texture, .format = BERTH_FORMAT_BC3_UNORM}), BERTH_ERROR_UNSUPPORTED,
          "no views of");
    info.flags |= VK_IMAGE_CREATE_BLOCK_TEXEL_VIEW_COMPATIBLE_BIT;
    blocks.texture = texture_from(info);
    OK(view(blocks));

    info = image_info(RGBA, VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT);
    info.imageType = VK_IMAGE_TYPE_3D;
    FAILS(view((berth_view_desc){.texture = texture_from(info), .use = BERTH_USE_COLOR_TARGET}),
          BERTH_ERROR_INVALID_ARGUMENT, "2D_ARRAY_COMPATIBLE");
    target_abandon();
}

TEST(native_depth_that_is_no_target_is_sampled_in_a_layout_that_it_may_have) {
    open_with(NULL, NULL);
    berth_table_entry entry;
    berth_texture texture = texture_from(image_info(BERTH_FORMAT_D16_UNORM, VK_IMAGE_USAGE_SAMPLED_BIT));
    round_trip(in_texture(texture));
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    entry = (berth_table_entry){0};
    OK(berth_view_create(gpu, &(berth_view_desc){.texture = texture}, &entry.view));
    OK(berth_table_create(gpu, &entry, 1, &(berth_table){0}));
    OK(berth_frame_end(gpu, NULL));
    target_abandon();
}

TEST(a_buffer_lies_over_the_engines_own_memory) {
    static _Alignas(4096) uint8_t bytes[8192];
    uint8_t seen[sizeof bytes];
    open_with(VK_EXT_EXTERNAL_MEMORY_HOST_EXTENSION_NAME, NULL);
    VkImportMemoryHostPointerInfoEXT import = {VK_STRUCTURE_TYPE_IMPORT_MEMORY_HOST_POINTER_INFO_EXT, NULL,
                                               VK_EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT,
                                               memset(bytes, 7, sizeof bytes)};
    berth_buffer_desc desc = {sizeof bytes, .memory = {BERTH_INTENT_UPLOAD, .vulkan_next = &import}};
    berth_buffer buffer;
    OK(berth_buffer_create(gpu, &desc, &buffer));
    OK(berth_buffer_read(gpu, buffer, 0, seen, sizeof seen));
    expect_all_bytes(seen, sizeof seen, 7);
    OK(berth_buffer_destroy(gpu, buffer));
    desc.size = 1000;
    FAILS(berth_buffer_create(gpu, &desc, &buffer), BERTH_ERROR_INVALID_ARGUMENT, "multiples of 4096");
    VkBufferCreateInfo info = buffer_info(USAGE(TRANSFER_SRC));
    info.pNext = &(VkExternalMemoryBufferCreateInfo){VK_STRUCTURE_TYPE_EXTERNAL_MEMORY_BUFFER_CREATE_INFO, NULL,
                                                     VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT};
    desc.size = info.size;
    desc.native.vulkan = &info;
    FAILS(berth_buffer_create(gpu, &desc, &buffer), BERTH_ERROR_INVALID_ARGUMENT, "make them agree");
    target_abandon();
}

TEST(a_neutral_resource_is_created_for_the_export_of_its_memory) {
    open_with(VK_KHR_EXTERNAL_MEMORY_FD_EXTENSION_NAME, NULL);
    VkExportMemoryAllocateInfo export = {VK_STRUCTURE_TYPE_EXPORT_MEMORY_ALLOCATE_INFO, NULL,
                                         VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT};
    berth_buffer_desc bytes = {4096, BERTH_BUFFER_ADDRESS, .memory.vulkan_next = &export};
    berth_buffer buffer;
    berth_texture texture;
    OK(berth_buffer_create(gpu, &bytes, &buffer));
    OK(berth_texture_create(gpu, &(berth_texture_desc){{.format = RGBA, SIDE, SIDE}, .memory = bytes.memory},
                            &texture));
    round_trip(in_buffer(buffer, 4096));
    round_trip(in_texture(texture));
    export.pNext = &(VkMemoryAllocateFlagsInfo){VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO};
    FAILS(berth_buffer_create(gpu, &bytes, &buffer), BERTH_ERROR_INVALID_ARGUMENT, "DEVICE_ADDRESS_BIT");
    export = (VkExportMemoryAllocateInfo){export.sType, NULL, VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_WIN32_BIT};
    FAILS(berth_buffer_create(gpu, &bytes, &buffer), BERTH_ERROR_UNSUPPORTED, "cannot export");
    target_abandon();
}

TEST(what_is_placed_over_exported_memory_names_its_handle_types) {
    open_with(VK_KHR_EXTERNAL_MEMORY_FD_EXTENSION_NAME, NULL);
    VkExportMemoryAllocateInfo export = {VK_STRUCTURE_TYPE_EXPORT_MEMORY_ALLOCATE_INFO, NULL,
                                         VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT};
    berth_allocation memory;
    berth_buffer buffer;
    OK(berth_allocation_create(
        gpu, &(berth_allocation_desc){.size = 65536, .kind = BERTH_KIND_BUFFER, .memory.vulkan_next = &export},
        &memory));
    FAILS(berth_buffer_place(gpu, &(berth_buffer_desc){4096}, memory, 0, &buffer), BERTH_ERROR_INVALID_ARGUMENT,
          "names them");
    VkBufferCreateInfo info = buffer_info(USAGE(TRANSFER_SRC) | USAGE(TRANSFER_DST));
    info.pNext = &(VkExternalMemoryBufferCreateInfo){VK_STRUCTURE_TYPE_EXTERNAL_MEMORY_BUFFER_CREATE_INFO, NULL,
                                                     export.handleTypes};
    berth_buffer_desc desc = berth_vulkan_buffer_desc(&info);
    OK(berth_buffer_place(gpu, &desc, memory, 0, &buffer));
    round_trip(in_buffer(buffer, 4096));
    target_abandon();
}

TEST(a_pass_names_addresses_and_input_attachments_though_they_have_no_views) {
    open_with(NULL, NULL);
    VkBufferCreateInfo bytes = buffer_info(USAGE(SHADER_DEVICE_ADDRESS));
    VkImageCreateInfo image =
        image_info(RGBA, VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | VK_IMAGE_USAGE_INPUT_ATTACHMENT_BIT);
    berth_buffer_desc addressed = berth_vulkan_buffer_desc(&bytes);
    berth_texture_desc input = berth_vulkan_texture_desc(&image);
    berth_buffer buffer;
    berth_texture texture;
    addressed.usage |= BERTH_BUFFER_SHADER_WRITE;
    input.shape.usage |= BERTH_TEXTURE_SAMPLED;
    OK(berth_buffer_create(gpu, &addressed, &buffer));
    OK(berth_texture_create(gpu, &input, &texture));
    begin(BERTH_QUEUE_GRAPHICS);
    OK(use_buffer(buffer, BERTH_USE_SHADER_WRITE));
    OK(use_texture(texture, BERTH_USE_COLOR_TARGET));
    OK(use_texture(texture, BERTH_USE_PIXEL_READ));
    run();
    FAILS(view((berth_view_desc){buffer, .use = BERTH_USE_SHADER_WRITE}), BERTH_ERROR_INVALID_ARGUMENT,
          "no storage buffer usage");
    FAILS(view((berth_view_desc){.texture = texture}), BERTH_ERROR_INVALID_ARGUMENT, "does not let it be sampled");
    target_abandon();
}

TEST(a_view_takes_only_the_usage_and_the_formats_that_it_may) {
    static const VkFormat formats[] = {VK_FORMAT_R8G8B8A8_UNORM, VK_FORMAT_R8G8B8A8_SRGB, VK_FORMAT_R8G8B8A8_SNORM,
                                       VK_FORMAT_R8G8B8A8_UINT,  VK_FORMAT_R8G8B8A8_SINT, VK_FORMAT_B8G8R8A8_UNORM,
                                       VK_FORMAT_B8G8R8A8_SRGB,  VK_FORMAT_R16G16_UNORM,  VK_FORMAT_R16G16_UINT,
                                       VK_FORMAT_R32_UINT};
    open_with(NULL, NULL);
    VkImageCreateInfo info =
        image_info(BERTH_FORMAT_BC7_UNORM, VK_IMAGE_USAGE_SAMPLED_BIT | VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT);
    info.flags = VK_IMAGE_CREATE_MUTABLE_FORMAT_BIT | VK_IMAGE_CREATE_EXTENDED_USAGE_BIT |
                 VK_IMAGE_CREATE_BLOCK_TEXEL_VIEW_COMPATIBLE_BIT;
    OK(view((berth_view_desc){.texture = texture_from(info)}));
    info = image_info(RGBA, VK_IMAGE_USAGE_SAMPLED_BIT);
    info.flags = VK_IMAGE_CREATE_MUTABLE_FORMAT_BIT;
    info.pNext = &(VkImageFormatListCreateInfo){VK_STRUCTURE_TYPE_IMAGE_FORMAT_LIST_CREATE_INFO, NULL,
                                                COUNT_OF(formats), formats};
    berth_texture_desc desc = berth_vulkan_texture_desc(&info);
    berth_texture texture;
    desc.view_formats[0] = BERTH_FORMAT_R32_UINT;
    OK(berth_texture_create(gpu, &desc, &texture));
    OK(view((berth_view_desc){.texture = texture, .format = BERTH_FORMAT_R32_UINT}));
    OK(view((berth_view_desc){.texture = texture, .format = BERTH_FORMAT_R8G8B8A8_SRGB}));
    FAILS(view((berth_view_desc){.texture = texture, .format = BERTH_FORMAT_R32_SFLOAT}), BERTH_ERROR_INVALID_ARGUMENT,
          "nor allowed");
    target_abandon();
}

TEST(a_multisampled_image_that_is_no_target_is_zeroed_by_a_clear) {
    open_with(NULL, NULL);
    VkImageCreateInfo info = image_info(RGBA, VK_IMAGE_USAGE_SAMPLED_BIT);
    info.samples = VK_SAMPLE_COUNT_4_BIT;
    berth_texture_desc desc = berth_vulkan_texture_desc(&info);
    desc.memory.flags = BERTH_MEMORY_ZEROED;
    OK(berth_texture_create(gpu, &desc, &(berth_texture){0}));
    target_abandon();
}

TEST(imported_depth_is_sampled_in_the_layout_that_berth_tells_and_a_split_may_end_wider) {
    open_with(NULL, NULL);
    berth_texture own = texture_from(
        image_info(BERTH_FORMAT_D32_SFLOAT, VK_IMAGE_USAGE_SAMPLED_BIT | VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT));
    berth_texture imported;
    VkImage image = berth_vulkan_texture(gpu, own);
    OK(berth_vulkan_texture_import(gpu, image, &(berth_texture_desc){{.format = BERTH_FORMAT_D32_SFLOAT, SIDE, SIDE}},
                                   &imported));
    begin(BERTH_QUEUE_GRAPHICS);
    OK(use_texture(own, BERTH_USE_DEPTH_TARGET));
    OK(berth_pass_ahead(gpu, recorder, &(berth_use_desc){.texture = own, .use = BERTH_USE_PIXEL_READ}, 1));
    OK(use_texture(own, BERTH_USE_PIXEL_READ | BERTH_USE_DEPTH_READ));
    OK(berth_assume(gpu, recorder, &(berth_use_desc){.texture = imported, .use = BERTH_USE_PIXEL_READ}, 1));
    /* The layer knows the image's true layout, so it judges the one that this barrier starts from. */
    OK(use_texture(imported, BERTH_USE_COPY_FROM));
    run();
    target_abandon();
}

TEST(an_upload_keeps_a_layer_that_the_engine_has_filled_and_told_of) {
    uint32_t texels[SIDE * SIDE] = {0};
    berth_texture texture;
    berth_texture alias;
    open_with(NULL, NULL);
    berth_texture_desc desc = {{.format = RGBA, SIDE, SIDE, .layers = 2}};
    OK(berth_texture_create(gpu, &desc, &texture));
    /* Berth does not know that the two handles have one image, so the second stands for the engine's own work. */
    OK(berth_vulkan_texture_import(gpu, berth_vulkan_texture(gpu, texture), &desc, &alias));
    OK(berth_texture_write(gpu, alias, 0, 1, memset(texels, 9, sizeof texels), sizeof texels));
    begin(BERTH_QUEUE_GRAPHICS);
    berth_use_desc filled = {.texture = alias, .use = BERTH_USE_COPY_TO, .range = {.layer = 1, .layers = 1}};
    OK(berth_pass(gpu, recorder, &filled, 1));
    run();
    OK(berth_upload(gpu, &(berth_transfer_desc){.texture = texture, .size = sizeof texels}, texels, NULL));
    filled.texture = texture;
    OK(berth_assume(gpu, (berth_recorder){0}, &filled, 1));
    OK(berth_texture_read(gpu, texture, 0, 1, memset(texels, 0, sizeof texels), sizeof texels));
    expect_all_bytes(texels, sizeof texels, 9);
    target_abandon();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(second_usage_flags_replace_the_first),
        CASE(a_buffer_has_exactly_the_views_of_its_native_usage),
        CASE(a_native_buffer_serves_ray_tracing),
        CASE(usage_that_only_the_neutral_fields_claim_is_not_granted),
        CASE(a_description_that_vulkan_forbids_never_reaches_the_driver),
        CASE(a_concurrent_resource_stays_on_the_queues_of_its_families),
        CASE(a_concurrent_image_is_imported_with_a_create_info),
        CASE(a_preinitialized_image_keeps_what_the_cpu_wrote),
        CASE(a_view_has_only_formats_that_the_native_description_allows),
        CASE(native_depth_that_is_no_target_is_sampled_in_a_layout_that_it_may_have),
        CASE(a_buffer_lies_over_the_engines_own_memory),
        CASE(a_neutral_resource_is_created_for_the_export_of_its_memory),
        CASE(what_is_placed_over_exported_memory_names_its_handle_types),
        CASE(a_pass_names_addresses_and_input_attachments_though_they_have_no_views),
        CASE(a_view_takes_only_the_usage_and_the_formats_that_it_may),
        CASE(a_multisampled_image_that_is_no_target_is_zeroed_by_a_clear),
        CASE(imported_depth_is_sampled_in_the_layout_that_berth_tells_and_a_split_may_end_wider),
        CASE(an_upload_keeps_a_layer_that_the_engine_has_filled_and_told_of),
    };
    target_choose("vulkan");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
