/* Proves that Berth's figures agree with the sizes of AMD's real driver. Nothing executes, so no contents are
 * compared. */
#include "support/contents/stock.h"
#include "support/contents/stream_source.h"
#include "support/target/false_alarms.h"
#include "support/target/target.h"
#include "support/target/test_driver.h"

#define VK(name) VULKAN_FUNCTION(&target_fixture()->vulkan, vk##name)
#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM
#define TILE BERTH_TILE_SIZE
#define LAST_FORMAT BERTH_FORMAT_ASTC_12X12_SRGB
#define SCENE_SIZE 240
/* Every scene here comes to rest well before that many frames, and then stays so for that many. */
#define PATIENCE 100
#define STILL_FRAMES 10

static berth_manager *gpu;
static bool uploads_compressed;

static bool hear(const VkDebugUtilsMessengerCallbackDataEXT *message) {
    return uploads_compressed && is_overlap_of_texture_uploads(message);
}

static VkDevice device(void) {
    return target_fixture()->vulkan.desc.device;
}

static void open_gpu(uint64_t block_size) {
    berth_config config = watched_config();
    config.block_size = block_size;
    uploads_compressed = false;
    gpu = target_open(config);
    require(strstr(berth_device_get(gpu)->name, "RADV"));
}

static void close_gpu(void) {
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    target_close();
}

static VkMemoryRequirements image_requirements(berth_texture texture) {
    VkMemoryRequirements needs;
    VK(GetImageMemoryRequirements)(device(), berth_vulkan_texture(gpu, texture), &needs);
    return needs;
}

static VkMemoryRequirements requirements_of(const stocked *item) {
    VkMemoryRequirements needs;
    if (!item->buffer.id)
        return image_requirements(item->model.texture);
    VK(GetBufferMemoryRequirements)(device(), berth_vulkan_buffer(gpu, item->buffer), &needs);
    return needs;
}

/* Each item has the size, the alignment and a type that the driver asks for, and bytes of its own. Returns their sum.
 */
static uint64_t expect_placed_right(const stocked *items, size_t count) {
    berth_allocation_info *places = allocate_or_exit(count, sizeof *places);
    uint64_t total = 0;
    for (size_t index = 0; index < count; index++) {
        if (!stock_allocation(&items[index]).id)
            continue;
        VkMemoryRequirements needs = requirements_of(&items[index]);
        berth_allocation_info place = places[index] = WHERE(gpu, stock_allocation(&items[index]));
        assert_int_equal(place.size, needs.size);
        assert_int_equal(place.offset % needs.alignment, 0);
        assert_true(needs.memoryTypeBits >> place.type & 1);
        for (const berth_allocation_info *other = places; other < places + index; other++)
            assert_true(other->block != place.block || other->offset + other->size <= place.offset ||
                        place.offset + place.size <= other->offset);
        total += needs.size;
    }
    free(places);
    return total;
}

static bool driver_samples(berth_format format) {
    VkFormatProperties properties;
    VK(GetPhysicalDeviceFormatProperties)(target_fixture()->vulkan.desc.physical_device, (VkFormat)format, &properties);
    VkFormatFeatureFlags needed = VK_FORMAT_FEATURE_SAMPLED_IMAGE_BIT | VK_FORMAT_FEATURE_TRANSFER_DST_BIT;
    return (properties.optimalTilingFeatures & needed) == needed;
}

static void use_in_every_shape(berth_format format, uint64_t *seed) {
    const berth_format_info *info = berth_format_get(format);
    bool is_depth = info->has_depth || info->has_stencil;
    uint32_t target = is_depth ? BERTH_TEXTURE_DEPTH_TARGET : BERTH_TEXTURE_COLOR_TARGET;
    const berth_texture_shape shapes[] = {
        {0, format, 4, 4},
        {0, format, 132, 60, .mips = 8},
        {0, format, 20, 12, .layers = 3, .mips = 3},
        {BERTH_TEXTURE_CUBE, format, 16, 16, .layers = 6, .mips = 2},
        {BERTH_TEXTURE_3D, format, 20, 12, 5, .mips = 3},
        {BERTH_TEXTURE_1D, format, 100, .mips = 2},
        {0, format, 70, 50, .usage = target | BERTH_TEXTURE_SAMPLED},
        {0, format, 70, 50, .usage = BERTH_TEXTURE_STORAGE | BERTH_TEXTURE_SAMPLED},
    };
    stocked items[COUNT_OF(shapes)] = {0};
    uploads_compressed = info->block_width > 1;
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    for (size_t index = 0; index < COUNT_OF(shapes); index++) {
        if (berth_texture_needs(gpu, &(berth_texture_desc){shapes[index]}, &(berth_needs){0}) != BERTH_OK)
            continue;
        items[index] = stock_texture(gpu, shapes[index], (berth_memory_desc){0}, seed);
        OK(berth_view_create(gpu, &(berth_view_desc){.texture = items[index].model.texture}, &(berth_view){0}));
        stock_change(gpu, &items[index], seed);
    }
    OK(berth_frame_end(gpu, NULL));
    if (driver_samples(format) != (stock_allocation(items).id != 0))
        fail_msg("Berth and the driver disagree on whether %s can be sampled", info->name);
    expect_placed_right(items, COUNT_OF(items));
    for (size_t index = 0; index < COUNT_OF(items); index++) {
        stock_expect_intact(gpu, &items[index]);
        stock_destroy(gpu, &items[index]);
    }
}

TEST(every_format_is_placed_uploaded_viewed_and_read_back) {
    open_gpu(0);
    uint64_t seed = 1;
    uint32_t sampled = 0;
    for (uint32_t format = 1; format <= LAST_FORMAT; format++) {
        if (!berth_format_get(format))
            continue;
        use_in_every_shape(format, &seed);
        sampled += driver_samples(format);
    }
    assert_true(sampled > 50);
    close_gpu();
}

static void expect_drivers_tiling(berth_texture texture, const berth_texture_shape *shape, const berth_tiling *tiling) {
    VkSparseImageMemoryRequirements told;
    VK(GetImageSparseMemoryRequirements)(device(), berth_vulkan_texture(gpu, texture), &(uint32_t){1}, &told);
    bool has_tail = told.imageMipTailFirstLod < shape->mips;
    assert_int_equal(tiling->tile_width, told.formatProperties.imageGranularity.width);
    assert_int_equal(tiling->tile_height, told.formatProperties.imageGranularity.height);
    assert_int_equal(tiling->tiled_mips, min_u64(told.imageMipTailFirstLod, shape->mips));
    assert_int_equal(tiling->tail_tiles * TILE, has_tail ? told.imageMipTailSize : 0);
    if (has_tail && shape->layers > 1)
        assert_int_equal(tiling->has_one_tail, told.formatProperties.flags & VK_SPARSE_IMAGE_FORMAT_SINGLE_MIPTAIL_BIT);
}

/* Maps every tile and tail, writes every mip, and unmaps. Returns whether it has a tail. */
static bool fill_reserved_texture(berth_texture texture) {
    berth_allocation resource = berth_texture_allocation(texture);
    berth_texture_shape shape;
    berth_tiling tiling;
    OK(berth_texture_get(gpu, texture, &shape));
    OK(berth_tiling_get(gpu, resource, &tiling));
    expect_drivers_tiling(texture, &shape, &tiling);
    /* The driver's figure is the most that the tiles can come to: berth_tiles_map refuses to go past it. */
    berth_allocation memory;
    berth_allocation_desc desc = {image_requirements(texture).size, TILE, tiling.kind,
                                  .memory.type_mask = tiling.type_mask};
    OK(berth_allocation_create(gpu, &desc, &memory));
    LIST(berth_tile_mapping) mappings = {0};
    uint64_t used = 0;
    for (uint32_t layer = 0; layer < shape.layers; layer++) {
        for (uint32_t mip = 0; mip < tiling.tiled_mips; mip++)
            for (uint32_t y = 0; y < divide_up(at_least_one(shape.height >> mip), tiling.tile_height); y++)
                for (uint32_t x = 0; x < divide_up(at_least_one(shape.width >> mip), tiling.tile_width); x++)
                    LIST_ADD(mappings, (berth_tile_mapping){resource, mip, layer, x, y, memory, used++ * TILE});
        if (tiling.tail_tiles && !(layer && tiling.has_one_tail)) {
            LIST_ADD(mappings, (berth_tile_mapping){resource, tiling.tiled_mips, layer, 0, 0, memory, used * TILE});
            used += tiling.tail_tiles;
        }
    }
    OK(berth_tiles_map(gpu, mappings.items, (uint32_t)mappings.count));
    uint64_t size = berth_texture_mip_size(&shape, 0);
    uint8_t *bytes = allocate_or_exit(1, size);
    for (uint32_t mip = 0; mip < shape.mips; mip++)
        OK(berth_upload(gpu,
                        &(berth_transfer_desc){.size = size, .texture = texture, .region = {mip, shape.layers - 1}},
                        bytes, NULL));
    for (size_t index = 0; index < mappings.count; index++)
        mappings.items[index].memory = (berth_allocation){0}, mappings.items[index].offset = 0;
    OK(berth_tiles_map(gpu, mappings.items, (uint32_t)mappings.count));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    OK(berth_allocation_destroy(gpu, memory));
    free(mappings.items);
    free(bytes);
    return tiling.tail_tiles;
}

TEST(reserved_textures_have_the_drivers_tiles_and_mip_tails) {
    static const berth_format formats[] = {BERTH_FORMAT_R8_UNORM, RGBA, BERTH_FORMAT_R16G16B16A16_SFLOAT,
                                           BERTH_FORMAT_BC1_RGBA_UNORM, BERTH_FORMAT_BC7_UNORM};
    static const berth_texture_shape shapes[] = {{.width = 1024, 1024, .mips = 11},
                                                 {.width = 1000, 600, .mips = 10},
                                                 {.width = 512, 512, .layers = 3, .mips = 10},
                                                 {.width = 1024, 512, .mips = 1},
                                                 {.width = 16, 16, .mips = 5}};
    open_gpu(0);
    require(berth_device_get(gpu)->tiles);
    uint32_t tails = 0;
    for (size_t index = 0; index < COUNT_OF(formats) * COUNT_OF(shapes); index++) {
        berth_texture_desc desc = {shapes[index % COUNT_OF(shapes)]};
        desc.shape.format = formats[index / COUNT_OF(shapes)];
        berth_texture texture;
        OK(berth_texture_reserve(gpu, &desc, &texture));
        tails += fill_reserved_texture(texture);
        OK(berth_texture_destroy(gpu, texture));
    }
    assert_true(tails >= 4 * COUNT_OF(formats));
    close_gpu();
}

TEST(there_are_tiles_where_only_a_separate_family_binds) {
    radv_set_sparse_family(true);
    open_gpu(0);
    radv_set_sparse_family(false);
    assert_non_null(target_fixture()->vulkan.desc.sparse_queue.queue);
    assert_true(berth_device_get(gpu)->tiles);
    close_gpu();
}

/* Sizes that the driver pads, in a streamer that lacks room for all of them. */
static void stream_until_still(uint32_t flags) {
    static const berth_texture_shape shapes[] = {{0, RGBA, 520, 520, .mips = 10},
                                                 {0, BERTH_FORMAT_BC1_RGBA_UNORM, 1028, 1028, .mips = 11},
                                                 {0, BERTH_FORMAT_BC7_UNORM, 1024, 1024, .mips = 11},
                                                 {0, RGBA, 64, 64, .mips = 7}};
    const uint64_t size = BERTH_MIB(24);
    stream_source sources[28];
    berth_streamer streamer;
    open_gpu(0);
    uploads_compressed = true;
    OK(berth_streamer_create(gpu, &(berth_streamer_desc){size, flags}, &streamer));
    for (size_t index = 0; index < COUNT_OF(sources); index++)
        OK(source_open(&sources[index], gpu, streamer, shapes[index % COUNT_OF(shapes)], 0));
    assert_int_equal(source_info(sources).is_tiled, !flags);
    berth_streamer_info info;
    berth_streamer_result done;
    for (uint32_t frame = 0, still = 0; still < STILL_FRAMES; frame++) {
        require(frame < PATIENCE);
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        for (size_t index = 0; index < COUNT_OF(sources); index++)
            source_want(&sources[index], (berth_region){0});
        OK(berth_streamer_update(gpu, streamer, &done));
        OK(berth_frame_end(gpu, NULL));
        OK(berth_streamer_get(gpu, streamer, &info));
        assert_in_range(info.reserved_bytes, info.resident_bytes, size);
        still = done.asked_bytes || done.loaded_bytes || done.evicted_bytes || done.waiting_bytes ? 0 : still + 1;
    }
    uint64_t whole_bytes = 0;
    for (size_t index = 0; index < COUNT_OF(sources); index++) {
        berth_streamed_info each = source_info(&sources[index]);
        assert_true(each.is_ready);
        whole_bytes += each.is_tiled ? 0 : image_requirements(each.texture).size;
    }
    assert_true(done.short_bytes && info.resident_bytes > size / 2);
    assert_in_range(info.reserved_bytes, whole_bytes, size);
    OK(berth_streamer_destroy(gpu, streamer));
    close_gpu();
}

TEST(a_full_streamer_of_tiles_comes_to_rest_within_its_size) {
    stream_until_still(0);
}

TEST(so_does_one_of_whole_mips) {
    stream_until_still(BERTH_STREAMER_WHOLE_MIPS);
}

static stocked random_item(uint32_t flags, uint64_t *seed) {
    static const berth_format formats[] = {RGBA, BERTH_FORMAT_R8_UNORM, BERTH_FORMAT_BC1_RGBA_UNORM,
                                           BERTH_FORMAT_BC7_UNORM};
    berth_memory_desc memory = {.flags = flags};
    uint64_t kind = random_below(seed, COUNT_OF(formats) + 2);
    if (kind > COUNT_OF(formats))
        return stock_buffer(gpu, 4 * random_size(seed, 17), memory, seed);
    berth_texture_shape shape = {0, RGBA, 4 * (1 + (uint32_t)random_below(seed, 100)),
                                 4 * (1 + (uint32_t)random_below(seed, 100))};
    if (kind < COUNT_OF(formats)) {
        shape.format = formats[kind];
        shape.mips = 3;
    } else {
        shape.usage = BERTH_TEXTURE_COLOR_TARGET | BERTH_TEXTURE_SAMPLED;
    }
    return stock_texture(gpu, shape, memory, seed);
}

static void destroy_scene(stocked *scene) {
    for (size_t index = 0; index < SCENE_SIZE; index++)
        stock_destroy(gpu, &scene[index]);
    close_gpu();
}

static uint64_t reserved_when_idle(void) {
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    berth_trim(gpu);
    return berth_stats_get(gpu).reserved_bytes;
}

static void defragment_until_still(void) {
    for (uint32_t frame = 0, still = 0; still < STILL_FRAMES; frame++) {
        berth_defragment_result done;
        require(frame < PATIENCE);
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_defragment(gpu, NULL, &done));
        OK(berth_frame_end(gpu, NULL));
        still = done.moves || done.has_more ? 0 : still + 1;
    }
}

TEST(defragmenting_a_still_scene_gains_memory_and_comes_to_rest) {
    static const uint64_t block_sizes[] = {0, BERTH_MIB(2), BERTH_MIB(8)};
    for (uint64_t round = 0; round < COUNT_OF(block_sizes); round++) {
        stocked scene[SCENE_SIZE];
        uint64_t seed = round << 32;
        open_gpu(block_sizes[round]);
        for (size_t index = 0; index < SCENE_SIZE; index++)
            scene[index] = random_item(BERTH_MEMORY_MOVABLE, &seed);
        for (size_t index = 0; index < SCENE_SIZE; index++)
            if (random_below(&seed, 3))
                stock_destroy(gpu, &scene[index]);
        uint64_t before = reserved_when_idle();
        defragment_until_still();
        uint64_t live = expect_placed_right(scene, SCENE_SIZE);
        assert_in_range(reserved_when_idle(), live, before - 1);
        assert_in_range(berth_stats_get(gpu).moved_bytes, 1, 3 * live);
        destroy_scene(scene);
    }
}

/* On the RX 580, the size of each is no multiple of its alignment. Whatever is moved has to gain memory. */
TEST(padding_between_equal_textures_is_not_moved_about) {
    static const berth_texture_shape shapes[] = {{0, BERTH_FORMAT_BC7_UNORM, 1024, 1024, .mips = 11},
                                                 {0, RGBA, 129, 129, .mips = 8},
                                                 {0, RGBA, 256, 256, .mips = 9}};
    for (const berth_texture_shape *shape = shapes; shape < shapes + COUNT_OF(shapes); shape++) {
        berth_texture textures[SCENE_SIZE];
        open_gpu(0);
        for (size_t index = 0; index < SCENE_SIZE; index++)
            OK(berth_texture_create(gpu, &(berth_texture_desc){*shape, .memory.flags = BERTH_MEMORY_MOVABLE},
                                    &textures[index]));
        uint64_t before = reserved_when_idle();
        defragment_until_still();
        assert_in_range(reserved_when_idle(), 1, before - (berth_stats_get(gpu).moved_bytes != 0));
        for (size_t index = 0; index < SCENE_SIZE; index++)
            OK(berth_texture_destroy(gpu, textures[index]));
        close_gpu();
    }
}

/* Returns how much of the scene is evicted. */
static uint64_t settle_under(uint32_t heap, uint64_t budget, const stocked *scene) {
    OK(berth_budget_set(gpu, heap, budget));
    for (uint32_t frame = 0, still = 0; still < STILL_FRAMES; frame++) {
        berth_residency_result done;
        require(frame < PATIENCE);
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_residency_update(gpu, NULL, &done));
        OK(berth_frame_end(gpu, NULL));
        still = done.moved_bytes || done.evicted_bytes || done.restored_bytes || done.short_bytes ? 0 : still + 1;
    }
    expect_placed_right(scene, SCENE_SIZE);
    uint64_t evicted = 0;
    for (size_t index = 0; index < SCENE_SIZE; index++) {
        berth_allocation_info info = WHERE(gpu, stock_allocation(&scene[index]));
        assert_int_equal(info.evicted, berth_device_get(gpu)->types[info.type].heap != heap);
        evicted += info.evicted ? info.size : 0;
    }
    return evicted;
}

TEST(eviction_meets_a_budget_and_comes_to_rest_and_all_returns) {
    stocked scene[SCENE_SIZE];
    uint64_t seed = 5;
    open_gpu(BERTH_MIB(4));
    for (size_t index = 0; index < SCENE_SIZE; index++)
        scene[index] = random_item(BERTH_MEMORY_EVICTABLE, &seed);
    reserved_when_idle();
    uint32_t heap = berth_device_get(gpu)->types[WHERE(gpu, stock_allocation(scene)).type].heap;
    uint64_t live = expect_placed_right(scene, SCENE_SIZE);
    berth_budget now;
    OK(berth_budget_get(gpu, heap, &now));
    uint64_t budget = now.reserved / 2;
    assert_in_range(settle_under(heap, budget, scene), 1, live - 1);
    OK(berth_budget_get(gpu, heap, &now));
    assert_in_range(now.reserved, budget / 4, budget);
    assert_int_equal(settle_under(heap, 0, scene), 0);
    destroy_scene(scene);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(every_format_is_placed_uploaded_viewed_and_read_back),
        CASE(reserved_textures_have_the_drivers_tiles_and_mip_tails),
        CASE(there_are_tiles_where_only_a_separate_family_binds),
        CASE(a_full_streamer_of_tiles_comes_to_rest_within_its_size),
        CASE(so_does_one_of_whole_mips),
        CASE(defragmenting_a_still_scene_gains_memory_and_comes_to_rest),
        CASE(padding_between_equal_textures_is_not_moved_about),
        CASE(eviction_meets_a_budget_and_comes_to_rest_and_all_returns),
    };
    target_choose("vulkan");
    target_vulkan_options()->listener = hear;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
