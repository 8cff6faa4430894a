/* Generates the texels of a streamed test texture, answers the streamer's requests and checks the result. */
#include "support/contents/stream_source.h"

/* A check reads back a square of this many texels on a side, which is much quicker than a whole mip. */
#define PATCH 32

uint32_t source_texels(const stream_source *source, berth_region region, uint8_t *bytes) {
    const berth_format_info *format = berth_format_get(source->shape.format);
    uint64_t row_bytes = divide_up(region.width, format->block_width) * format->block_bytes;
    uint64_t left = (uint64_t)region.x / format->block_width * format->block_bytes;
    uint64_t rows = divide_up(region.height, format->block_height);
    for (uint64_t row = 0; row < rows; row++) {
        uint64_t key = scramble(source->salt << 32 | region.mip << 20 | (region.y / format->block_height + row));
        for (uint64_t at = 0; at < row_bytes; at++)
            bytes[row * row_bytes + at] = (uint8_t)((key + left + at) * 0x9E3779B97F4A7C15 >> 56);
    }
    return (uint32_t)(rows * row_bytes);
}

static void answer(const stream_source *source, const berth_streamer_request *request) {
    uint8_t bytes[BERTH_TILE_SIZE];
    assert_int_equal(source_texels(source, request->region, bytes), request->size);
    EVENTUALLY(berth_streamer_answer(source->gpu, request, bytes));
}

static void load(void *user, const berth_streamer_request *request) {
    stream_source *source = user;
    source_mood mood = request->region.mip < source->moody_below ? source->mood : SOURCE_ANSWERS;
    assert_int_equal(request->texture.id, source->texture.id);
    source->requests++;
    source->last_mip = request->region.mip;
    if (mood == SOURCE_ANSWERS)
        answer(source, request);
    else if (mood == SOURCE_FAILS)
        OK(berth_streamer_answer(source->gpu, request, NULL));
    else
        LIST_ADD(source->held, *request);
}

berth_status source_open(stream_source *source, berth_manager *gpu, berth_streamer streamer, berth_texture_shape shape,
                         berth_priority priority) {
    static uint64_t opened;
    *source = (stream_source){gpu, streamer, .shape = shape, .salt = ++opened, .moody_below = UINT32_MAX};
    return berth_streamed_create(gpu, streamer, &(berth_streamed_desc){shape, load, source, priority, "ground"},
                                 &source->texture);
}

void source_release(stream_source *source) {
    while (source->held.count)
        answer(source, &source->held.items[--source->held.count]);
}

void source_close(stream_source *source) {
    OK(berth_streamed_destroy(source->gpu, source->streamer, source->texture));
    source_release(source);
    free(source->held.items);
    *source = (stream_source){0};
}

berth_streamed_info source_info(const stream_source *source) {
    berth_streamed_info info;
    OK(berth_streamed_get(source->gpu, source->streamer, source->texture, &info));
    return info;
}

uint32_t source_resident_mip(const stream_source *source, uint32_t x, uint32_t y) {
    uint32_t mip;
    OK(berth_streamed_resident_mip(source->gpu, source->streamer, source->texture, x, y, &mip));
    return mip;
}

void source_want(const stream_source *source, berth_region region) {
    EVENTUALLY(berth_streamed_want(source->gpu, source->streamer, source->texture, region));
}

static void read_back(berth_manager *gpu, berth_transfer_desc desc, void *bytes) {
    berth_ticket ticket;
    OK(berth_readback(gpu, &desc, bytes, &ticket));
    OK(berth_ticket_wait(gpu, ticket, BERTH_FOREVER));
}

/* Reads the resident mip at a texel from the residency map, as a shader would. */
static uint32_t mip_in_map(const stream_source *source, uint32_t x, uint32_t y) {
    berth_streamer_info all;
    uint32_t header[8];
    uint8_t word[4];
    uint64_t start = 4ULL * source_info(source).map;
    OK(berth_streamer_get(source->gpu, source->streamer, &all));
    read_back(source->gpu, (berth_transfer_desc){all.map_buffer, start, sizeof header}, header);
    uint64_t cell = (uint64_t)y / header[4] * header[5] + x / header[3];
    read_back(source->gpu, (berth_transfer_desc){all.map_buffer, start + sizeof header + cell / 4 * 4, 4}, word);
    assert_int_equal(header[6], source_info(source).is_tiled ? 0 : word[cell % 4]);
    return word[cell % 4];
}

void source_expect_right(const stream_source *source, uint32_t x, uint32_t y) {
    berth_streamed_info info = source_info(source);
    uint8_t expected[16 * PATCH * PATCH];
    uint8_t seen[sizeof expected];
    if (work_executes())
        assert_int_equal(mip_in_map(source, x, y), source_resident_mip(source, x, y));
    for (uint32_t mip = source_resident_mip(source, x, y); mip < source->shape.mips; mip++) {
        uint32_t width = at_least_one(source->shape.width >> mip);
        uint32_t height = at_least_one(source->shape.height >> mip);
        berth_region region = {mip, .x = (uint32_t)round_down(min_u64(x >> mip, width - 1), PATCH),
                               (uint32_t)round_down(min_u64(y >> mip, height - 1), PATCH)};
        region.width = (uint32_t)min_u64(width - region.x, PATCH);
        region.height = (uint32_t)min_u64(height - region.y, PATCH);
        uint32_t size = source_texels(source, region, expected);
        region.mip -= info.first_mip;
        read_back(source->gpu, (berth_transfer_desc){.size = size, .texture = info.texture, .region = region}, seen);
        if (work_executes() && memcmp(seen, expected, size) != 0)
            fail_msg("mip %u is wrong at %u, %u", mip, region.x, region.y);
    }
}
