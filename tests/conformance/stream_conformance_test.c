/* Proves by reading back that tiles work where the target has them, and that streaming works with or without tiles. */
#include "support/contents/stream_source.h"
#include "support/contents/texel_model.h"
#include "support/target/target.h"

#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM
#define TILE BERTH_TILE_SIZE

static berth_manager *gpu;

static berth_allocation tiles_for(berth_allocation resource, uint64_t count) {
    berth_tiling tiling;
    berth_allocation made;
    OK(berth_tiling_get(gpu, resource, &tiling));
    OK(berth_allocation_create(
        gpu, &(berth_allocation_desc){count * TILE, TILE, tiling.kind, .memory.type_mask = tiling.type_mask}, &made));
    return made;
}

static bool opens_with_tiles(void) {
    gpu = target_open(watched_config());
    if (berth_device_get(gpu)->tiles)
        return true;
    FAILS(berth_buffer_reserve(gpu, &(berth_buffer_desc){TILE}, &(berth_buffer){0}), BERTH_ERROR_UNSUPPORTED,
          "no tiles");
    target_close();
    return false;
}

TEST(a_reserved_buffer_is_whole_over_scattered_tiles_and_is_remapped_in_turn) {
    if (!opens_with_tiles())
        return;
    berth_buffer buffer;
    berth_ticket ticket;
    uint64_t seed = 1;
    uint8_t *bytes = random_bytes(&seed, 4 * TILE);
    uint8_t *seen = allocate_or_exit(4, TILE);
    OK(berth_buffer_reserve(gpu, &(berth_buffer_desc){BERTH_MIB(256) + 4, BERTH_BUFFER_SHADER_READ}, &buffer));
    berth_allocation resource = berth_buffer_allocation(buffer);
    berth_allocation memory = tiles_for(resource, 4);
    berth_tile_mapping mappings[] = {{resource, .x = 1002, .memory = memory, 0},
                                     {resource, .x = 1001, .memory = memory, 0},
                                     {resource, .x = 1000, .memory = memory, 2 * TILE},
                                     {resource, .x = 1001, .memory = memory, TILE}};
    OK(berth_tiles_map(gpu, mappings, 4));
    OK(berth_upload(gpu, &(berth_transfer_desc){buffer, 1000 * TILE, 3 * TILE}, bytes, NULL));
    OK(berth_readback(gpu, &(berth_transfer_desc){buffer, 1001 * TILE, TILE}, seen + 3 * TILE, &ticket));
    OK(berth_tiles_map(gpu, &(berth_tile_mapping){resource, .x = 1001, .memory = memory, 3 * TILE}, 1));
    OK(berth_upload(gpu, &(berth_transfer_desc){buffer, 1001 * TILE, TILE}, bytes + 3 * TILE, NULL));
    OK(berth_readback(gpu, &(berth_transfer_desc){buffer, 1000 * TILE, 3 * TILE}, seen, &ticket));
    OK(berth_ticket_wait(gpu, ticket, BERTH_FOREVER));
    for (uint64_t tile = 0; tile < 4; tile++)
        expect_same_bytes(seen + tile * TILE, bytes + (tile % 2 ? 4 - tile : tile) * TILE, TILE);
    OK(berth_buffer_destroy(gpu, buffer));
    OK(berth_allocation_destroy(gpu, memory));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    free(bytes);
    free(seen);
    target_close();
}

TEST(a_reserved_texture_keeps_each_mip_and_its_tail) {
    if (!opens_with_tiles())
        return;
    uint64_t seed = 2;
    berth_tile_mapping mappings[32];
    berth_tiling tiling;
    berth_texture texture;
    berth_texture_desc desc = {{0, RGBA, 300, 260, .mips = 9}};
    uint8_t *bytes = random_bytes(&seed, 8 * TILE);
    uint8_t *seen = allocate_or_exit(8, TILE);
    uint32_t count = 0;
    OK(berth_texture_reserve(gpu, &desc, &texture));
    berth_allocation resource = berth_texture_allocation(texture);
    berth_allocation memory = tiles_for(resource, 32);
    OK(berth_tiling_get(gpu, resource, &tiling));
    assert_true(tiling.tile_width == 128 && tiling.tile_height == 128 && tiling.tiled_mips);
    for (uint32_t mip = 0; mip < 9 && mip <= tiling.tiled_mips; mip++)
        for (uint32_t y = 0; y < (mip < tiling.tiled_mips ? divide_up(260 >> mip, 128) : 1); y++)
            for (uint32_t x = 0; x < (mip < tiling.tiled_mips ? divide_up(300 >> mip, 128) : 1); x++, count++)
                mappings[count] = (berth_tile_mapping){resource, mip, 0, x, y, memory, count * TILE};
    OK(berth_tiles_map(gpu, mappings, count));
    for (uint32_t mip = 0; mip < 9; mip++)
        OK(berth_texture_write(gpu, texture, mip, 0, bytes + mip, 7 * TILE));
    for (uint32_t mip = 0; mip < 9; mip++) {
        OK(berth_texture_read(gpu, texture, mip, 0, seen, 8 * TILE));
        expect_same_bytes(seen, bytes + mip, berth_texture_mip_size(&desc.shape, mip));
    }
    OK(berth_texture_destroy(gpu, texture));
    OK(berth_allocation_destroy(gpu, memory));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    free(bytes);
    free(seen);
    target_close();
}

static berth_streamer_result run_until_still(const stream_source *source, berth_region wanted) {
    berth_streamer_result done = {.waiting_bytes = 1};
    for (int frame = 0; frame < 200 && (done.waiting_bytes || done.loaded_bytes); frame++) {
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        source_want(source, wanted);
        OK(berth_streamer_update(gpu, source->streamer, &done));
        OK(berth_frame_end(gpu, NULL));
    }
    return done;
}

/* Validation 1.3.239 takes two parts of a compressed mip for overlapping, unless it is sparse, so each gets a frame. */
static berth_streamer open_streamer(uint64_t size, uint32_t flags, berth_format format) {
    berth_streamer made;
    gpu = target_open(watched_config());
    bool goes_slowly =
        format != RGBA && berth_device_get(gpu)->api == BERTH_API_VULKAN && (flags || !berth_device_get(gpu)->tiles);
    OK(berth_streamer_create(gpu, &(berth_streamer_desc){size, flags, .bytes_per_frame = goes_slowly}, &made));
    return made;
}

static void finish(berth_streamer streamer) {
    OK(berth_streamer_destroy(gpu, streamer));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    target_close();
}

/* The streamer has room for the top mip of only one of the two. */
static void load_evict_and_reload(uint32_t flags, berth_texture_shape shape, uint64_t size) {
    stream_source sources[2];
    berth_streamer streamer = open_streamer(size, flags, shape.format);
    for (int index = 0; index < 2; index++)
        OK(source_open(&sources[index], gpu, streamer, shape, 0));
    assert_int_equal(source_info(sources).is_tiled, berth_device_get(gpu)->tiles && !flags);
    for (int turn = 0; turn < 3; turn++) {
        berth_streamer_result done = run_until_still(&sources[turn % 2], (berth_region){0});
        assert_false(done.asked_bytes || done.loaded_bytes || done.waiting_bytes || done.short_bytes);
        uint32_t other_mips = 0;
        for (uint32_t corner = 0; corner < 4; corner++) {
            uint32_t x = corner % 2 * (shape.width - 1);
            uint32_t y = corner / 2 * (shape.height - 1);
            assert_int_equal(source_resident_mip(&sources[turn % 2], x, y), 0);
            other_mips += source_resident_mip(&sources[!(turn % 2)], x, y);
            source_expect_right(&sources[corner % 2], x, y);
            source_expect_right(&sources[!(corner % 2)], shape.width / 2, y);
        }
        assert_true(other_mips);
    }
    source_close(&sources[0]);
    finish(streamer);
}

TEST(texels_are_right_through_load_eviction_and_reload) {
    load_evict_and_reload(0, (berth_texture_shape){0, RGBA, 1030, 770, .mips = 11}, BERTH_KIB(7600));
}

TEST(so_are_whole_compressed_mips) {
    load_evict_and_reload(BERTH_STREAMER_WHOLE_MIPS,
                          (berth_texture_shape){0, BERTH_FORMAT_BC1_RGBA_UNORM, 2048, 1024, .mips = 12}, BERTH_MIB(2));
}

TEST(a_texture_of_341_megabytes_runs_from_a_small_pool) {
    for (uint64_t size = BERTH_MIB(32); size <= BERTH_MIB(256); size *= 8) {
        stream_source source;
        berth_streamer streamer = open_streamer(size, 0, BERTH_FORMAT_BC7_UNORM);
        berth_streamer_info info;
        OK(source_open(&source, gpu, streamer,
                       (berth_texture_shape){0, BERTH_FORMAT_BC7_UNORM, 16384, 16384, .mips = 15}, 0));
        bool is_tiled = source_info(&source).is_tiled;
        for (uint32_t at = 1000; at < 16384; at += 7000) {
            run_until_still(&source, is_tiled ? (berth_region){0, 0, at, at, 0, 600, 600} : (berth_region){3});
            assert_int_equal(source_resident_mip(&source, at + 599, at), is_tiled ? 0 : 3);
            source_expect_right(&source, at + 599, at);
        }
        OK(berth_streamer_get(gpu, streamer, &info));
        assert_in_range(info.reserved_bytes, info.resident_bytes, size);
        finish(streamer);
    }
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        CASE(a_reserved_buffer_is_whole_over_scattered_tiles_and_is_remapped_in_turn),
        CASE(a_reserved_texture_keeps_each_mip_and_its_tail),
        CASE(texels_are_right_through_load_eviction_and_reload),
        CASE(so_are_whole_compressed_mips),
        CASE(a_texture_of_341_megabytes_runs_from_a_small_pool),
    };
    target_choose(count > 1 ? arguments[1] : "discrete");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
