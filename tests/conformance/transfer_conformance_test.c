/* Proves that uploads and readbacks behave alike on every back end. */
#include "support/contents/texel_model.h"
#include "support/engine/engine_list.h"
#include "support/vulkan_shim/vulkan_shim.h"

#define SIZE BERTH_KIB(64)

static const berth_texture_shape shapes[] = {
    {.format = BERTH_FORMAT_R8G8B8A8_UNORM, .width = 67, .height = 45, .layers = 2, .mips = 4},
    {.format = BERTH_FORMAT_BC1_RGBA_UNORM, .width = 72, .height = 40, .mips = 7},
    {.format = BERTH_FORMAT_ASTC_6X5_UNORM, .width = 50, .height = 33, .mips = 3},
    {BERTH_TEXTURE_3D, BERTH_FORMAT_R16_UINT, 20, 13, 9, .mips = 2},
    {.format = BERTH_FORMAT_R32G32B32_UINT, .width = 5, .height = 3, .layers = 2, .mips = 3},
    {BERTH_TEXTURE_1D, BERTH_FORMAT_R8_UNORM, 301, .layers = 3},
    {.format = BERTH_FORMAT_R8G8B8A8_UNORM, .width = 31, .height = 17, .mips = 2, .usage = BERTH_TEXTURE_COLOR_TARGET},
    {.format = BERTH_FORMAT_D32_SFLOAT,
     .width = 33,
     .height = 21,
     .mips = 2,
     .usage = BERTH_TEXTURE_DEPTH_TARGET | BERTH_TEXTURE_SAMPLED},
    {.format = BERTH_FORMAT_D32_SFLOAT_S8_UINT, .width = 19, .height = 11, .usage = BERTH_TEXTURE_DEPTH_TARGET},
};

static berth_manager *open_with_staging(uint64_t size) {
    berth_config config = watched_config();
    config.staging_size = size;
    return target_open(config);
}

static void finish(berth_manager *gpu) {
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    target_close();
}

static berth_buffer make_buffer(berth_manager *gpu, uint64_t size, const void *data) {
    berth_buffer made;
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){size, BERTH_BUFFER_VERTEX, .name = "mesh", .data = data}, &made));
    return made;
}

static void upload_all(berth_manager *gpu, berth_buffer buffer, uint64_t offset, uint64_t size, uint8_t value,
                       uint32_t flags) {
    uint8_t *bytes = memset(allocate_or_exit(1, size), value, size);
    OK(berth_upload(gpu, &(berth_transfer_desc){buffer, offset, size, .flags = flags}, bytes, NULL));
    free(bytes);
}

static void expect_contents(berth_manager *gpu, berth_buffer buffer, const uint8_t *expected, uint64_t size) {
    uint8_t *seen = allocate_or_exit(1, size);
    berth_ticket ticket;
    OK(berth_readback(gpu, &(berth_transfer_desc){buffer, 0, size}, seen, &ticket));
    OK(berth_ticket_wait(gpu, ticket, BERTH_FOREVER));
    expect_same_bytes(seen, expected, size);
    free(seen);
}

static void expect_range(berth_manager *gpu, berth_buffer buffer, uint64_t offset, uint64_t size, uint8_t value) {
    uint8_t *seen = allocate_or_exit(1, size);
    OK(berth_buffer_read(gpu, buffer, offset, seen, size));
    expect_all_bytes(seen, size, value);
    free(seen);
}

TEST(of_two_uploads_that_overlap_the_later_wins) {
    berth_manager *gpu = open_with_staging(0);
    berth_buffer buffer = make_buffer(gpu, 2048, NULL);
    for (uint32_t flags = 0; flags <= BERTH_UPLOAD_IDLE; flags += BERTH_UPLOAD_IDLE) {
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        upload_all(gpu, buffer, 0, 1024, 0xA + flags, flags);
        upload_all(gpu, buffer, 512, 1024, 0xB + flags, flags);
        upload_all(gpu, buffer, 1536, 100, 1, flags);
        upload_all(gpu, buffer, 1536, 100, 2 + flags, flags);
        OK(berth_frame_end(gpu, NULL));
        expect_range(gpu, buffer, 0, 512, 0xA + flags);
        expect_range(gpu, buffer, 512, 1024, 0xB + flags);
        expect_range(gpu, buffer, 1536, 100, 2 + flags);
    }
    OK(berth_buffer_destroy(gpu, buffer));
    finish(gpu);
}

TEST(texels_of_twelve_bytes_are_staged_where_they_may_be) {
    berth_manager *gpu = open_with_staging(0);
    uint64_t seed = 0;
    texel_model model;
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    berth_buffer first = make_buffer(gpu, 16, NULL);
    upload_all(gpu, first, 0, 16, 1, 0);
    if (texel_model_create(gpu, shapes[4], &seed, &model)) {
        texel_model_expect_all(gpu, &model);
        texel_model_destroy(gpu, &model);
    } else {
        assert_true(target_fixture()->backend != FIXTURE_BACKEND_SIM && !target_is_faked());
    }
    OK(berth_buffer_destroy(gpu, first));
    OK(berth_frame_end(gpu, NULL));
    finish(gpu);
}

TEST(the_engines_work_is_between_the_transfers_around_it) {
    berth_manager *gpu = open_with_staging(0);
    berth_buffer from = make_buffer(gpu, SIZE, NULL);
    berth_buffer to = make_buffer(gpu, SIZE, NULL);
    for (uint8_t round = 1; round <= (uint8_t)(2 * BERTH_QUEUE_COUNT); round++) {
        engine_list list;
        berth_submit_desc desc = {(berth_queue)(round % BERTH_QUEUE_COUNT), 1, &list.native};
        engine_list_copy(&list, desc.queue, (buffer_place){from}, (buffer_place){to}, SIZE);
        if (round > BERTH_QUEUE_COUNT)
            OK(berth_frame_begin(gpu, BERTH_FOREVER));
        upload_all(gpu, from, 0, SIZE, round, 0);
        berth_submission own;
        OK(berth_submit_prepare(gpu, &desc, &own));
        engine_submit(&own);
        OK(berth_submit_commit(gpu, &own));
        upload_all(gpu, from, 0, SIZE, 0xEE, 0);
        uint8_t expected[SIZE];
        expect_contents(gpu, to, memset(expected, round, SIZE), SIZE);
        if (round > BERTH_QUEUE_COUNT)
            OK(berth_frame_end(gpu, NULL));
        OK(berth_wait_idle(gpu, BERTH_FOREVER));
        engine_list_free(&list);
    }
    OK(berth_buffer_destroy(gpu, from));
    OK(berth_buffer_destroy(gpu, to));
    finish(gpu);
}

TEST(an_upload_follows_what_the_engine_submitted_alone) {
    berth_manager *gpu = open_with_staging(0);
    berth_buffer from = make_buffer(gpu, SIZE, NULL);
    OK(berth_transfers_submit(gpu, NULL));
    /* From here on Berth cannot know what reads it, so nothing may go by the copy queue. */
    uint64_t submissions = watch.calls[BERTH_DRIVER_SUBMIT];
    upload_all(gpu, from, 0, SIZE, 2, 0);
    OK(berth_transfers_submit(gpu, NULL));
    assert_int_equal(watch.calls[BERTH_DRIVER_SUBMIT], submissions + 1);
    OK(berth_buffer_destroy(gpu, from));
    finish(gpu);
}

TEST(a_blocking_read_follows_the_work_of_every_queue) {
    berth_manager *gpu = open_with_staging(0);
    berth_buffer from = make_buffer(gpu, SIZE, NULL);
    berth_buffer to = make_buffer(gpu, SIZE, NULL);
    for (berth_queue queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        engine_list list;
        engine_list_copy(&list, queue, (buffer_place){from}, (buffer_place){to}, SIZE);
        upload_all(gpu, from, 0, SIZE, (uint8_t)(queue + 1), 0);
        OK(berth_submit(gpu, &(berth_submit_desc){queue, 1, &list.native}, NULL));
        expect_range(gpu, to, 0, SIZE, (uint8_t)(queue + 1));
        OK(berth_wait_idle(gpu, BERTH_FOREVER));
        engine_list_free(&list);
    }
    OK(berth_buffer_destroy(gpu, from));
    OK(berth_buffer_destroy(gpu, to));
    finish(gpu);
}

TEST(uploads_to_buffers_in_the_same_memory_keep_their_order) {
    berth_manager *gpu = open_with_staging(0);
    static uint8_t bytes[8 * SIZE];
    berth_allocation raw = allocate(gpu, sizeof bytes, BERTH_KIND_BUFFER, (berth_memory_desc){0});
    for (uint8_t run = 0; run < 2; run++) {
        berth_buffer first;
        berth_buffer second;
        berth_buffer_desc desc = {sizeof bytes, .data = memset(bytes, run + 1, sizeof bytes)};
        OK(berth_buffer_place(gpu, &(berth_buffer_desc){SIZE}, raw, 0, &first));
        berth_ticket busy;
        OK(berth_submit(gpu, &(berth_submit_desc){0}, &busy));
        upload_all(gpu, first, 0, SIZE, 0xEE, 0);
        OK(berth_buffer_destroy(gpu, first));
        if (run)
            OK(berth_ticket_wait(gpu, busy, BERTH_FOREVER));
        OK(berth_buffer_place(gpu, &desc, raw, 0, &second));
        expect_contents(gpu, second, bytes, sizeof bytes);
        OK(berth_buffer_destroy(gpu, second));
    }
    destroy(gpu, in_raw(raw, 0));
    finish(gpu);
}

TEST(the_shim_catches_a_transfer_that_has_lost_its_wait) {
    if (!target_is_shimmed())
        return;
    for (int drops = 0; drops < 2; drops++) {
        berth_manager *gpu = open_with_staging(0);
        berth_buffer buffer = make_buffer(gpu, SIZE, NULL);
        engine_list list;
        engine_list_begin(&list, BERTH_QUEUE_COMPUTE);
        engine_list_pretend(&list, &(berth_use_desc){.buffer = buffer, .use = BERTH_USE_COPY_FROM});
        engine_list_end(&list);
        OK(berth_submit(gpu, &(berth_submit_desc){BERTH_QUEUE_COMPUTE, 1, &list.native}, NULL));
        vulkan_shim_set((vulkan_shim_settings){.drop_waits = drops, .quiet = drops});
        upload_all(gpu, buffer, 0, SIZE, 1, 0);
        OK(berth_wait_idle(gpu, BERTH_FOREVER));
        vulkan_shim_counts counts = vulkan_shim_counts_get();
        assert_int_equal(counts.of_kind[VIOLATION_WRITE_AFTER_READ] + counts.of_kind[VIOLATION_READ_AFTER_WRITE] > 0,
                         drops);
        if (drops)
            vulkan_shim_clear_violations();
        engine_list_free(&list);
        OK(berth_buffer_destroy(gpu, buffer));
        finish(gpu);
    }
}

TEST(the_shim_sees_the_copy_family_and_flushes_and_invalidates) {
    if (!target_is_shimmed())
        return;
    berth_manager *gpu = open_with_staging(0);
    static const uint8_t bytes[SIZE] = {1};
    berth_buffer mesh = make_buffer(gpu, SIZE, bytes);
    berth_buffer cached;
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){SIZE, .memory = {BERTH_INTENT_READBACK}, .data = bytes}, &cached));
    expect_contents(gpu, mesh, bytes, SIZE);
    vulkan_shim_counts counts = vulkan_shim_counts_get();
    bool is_coherent = berth_device_get(gpu)->types[WHERE(gpu, cached).type].flags & BERTH_TYPE_HOST_COHERENT;
    assert_int_equal(counts.submissions[BERTH_QUEUE_COPY], 1);
    assert_true(is_coherent ? !counts.flushes && !counts.invalidates : counts.flushes && counts.invalidates);
    OK(berth_buffer_destroy(gpu, mesh));
    OK(berth_buffer_destroy(gpu, cached));
    finish(gpu);
}

TEST(a_new_texture_is_ready_to_be_sampled_with_no_barrier_of_the_engines) {
    berth_manager *gpu = open_with_staging(0);
    uint64_t seed = 0;
    texel_model model;
    engine_list list;
    require(texel_model_create(gpu, shapes[0], &seed, &model));
    engine_list_begin(&list, BERTH_QUEUE_GRAPHICS);
    engine_list_pretend(&list, &(berth_use_desc){.texture = model.texture, .use = BERTH_USE_SHADER_READ});
    engine_list_end(&list);
    OK(berth_submit(gpu, &(berth_submit_desc){.list_count = 1, .lists = &list.native}, NULL));
    texel_model_expect_all(gpu, &model);
    engine_list_free(&list);
    texel_model_destroy(gpu, &model);
    finish(gpu);
}

TEST(upload_and_readback_memory_take_transfers_too) {
    berth_manager *gpu = open_with_staging(0);
    uint64_t seed = 0;
    for (berth_intent intent = 0; intent < BERTH_INTENT_COUNT; intent++) {
        uint8_t *bytes = random_bytes(&seed, 1000);
        berth_buffer buffer;
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_buffer_create(gpu, &(berth_buffer_desc){1000, .memory = {intent}, .data = bytes}, &buffer));
        upload_all(gpu, buffer, 301, 7, 0xEE, 0);
        expect_contents(gpu, buffer, (uint8_t *)memset(bytes + 301, 0xEE, 7) - 301, 1000);
        OK(berth_buffer_destroy(gpu, buffer));
        OK(berth_frame_end(gpu, NULL));
        free(bytes);
    }
    finish(gpu);
}

TEST(the_engines_commands_fill_a_readback_range) {
    berth_manager *gpu = open_with_staging(0);
    berth_buffer queries = make_buffer(gpu, SIZE, NULL);
    static uint8_t results[9][SIZE];
    berth_ticket tickets[9];
    engine_list lists[9];
    for (uint8_t frame = 0; frame < 9; frame++) {
        berth_frame_range range;
        berth_queue queue = (berth_queue)(frame % BERTH_QUEUE_COUNT);
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        upload_all(gpu, queries, 0, SIZE, frame + 1, 0);
        OK(berth_frame_readback(gpu, queue, results[frame], SIZE - frame, &range, &tickets[frame]));
        engine_list_begin(&lists[frame], queue);
        engine_list_add_copy(&lists[frame], (buffer_place){queries}, (buffer_place){range.buffer, range.offset},
                             SIZE - frame);
        engine_list_end(&lists[frame]);
        OK(berth_submit(gpu, &(berth_submit_desc){queue, 1, &lists[frame].native}, NULL));
        assert_int_equal(berth_ticket_wait(gpu, tickets[frame], 0), BERTH_ERROR_TIMEOUT);
        FAILS(berth_ticket_wait(gpu, tickets[frame], BERTH_FOREVER), BERTH_ERROR_INVALID_ARGUMENT, "end that frame");
        OK(berth_frame_end(gpu, NULL));
    }
    for (uint8_t frame = 0; frame < 9; frame++) {
        OK(berth_ticket_wait(gpu, tickets[frame], BERTH_FOREVER));
        expect_all_bytes(results[frame], SIZE - frame, frame + 1);
        engine_list_free(&lists[frame]);
    }
    OK(berth_buffer_destroy(gpu, queries));
    finish(gpu);
}

TEST(queues_fill_readback_ranges_at_the_same_time) {
    berth_manager *gpu = open_with_staging(0);
    berth_buffer queries = make_buffer(gpu, SIZE, NULL);
    static uint8_t results[BERTH_QUEUE_COUNT][SIZE];
    engine_list lists[BERTH_QUEUE_COUNT];
    berth_ticket ticket;
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    upload_all(gpu, queries, 0, SIZE, 7, 0);
    for (berth_queue queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        berth_frame_range range;
        OK(berth_frame_readback(gpu, queue, results[queue], SIZE, &range, &ticket));
        engine_list_begin(&lists[queue], queue);
        engine_list_add_copy(&lists[queue], (buffer_place){queries}, (buffer_place){range.buffer, range.offset}, SIZE);
        engine_list_end(&lists[queue]);
        OK(berth_submit(gpu, &(berth_submit_desc){queue, 1, &lists[queue].native}, NULL));
    }
    OK(berth_frame_end(gpu, NULL));
    OK(berth_ticket_wait(gpu, ticket, BERTH_FOREVER));
    expect_all_bytes(results, sizeof results, 7);
    for (berth_queue queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        engine_list_free(&lists[queue]);
    OK(berth_buffer_destroy(gpu, queries));
    finish(gpu);
}

TEST(a_pool_that_grows_keeps_its_slices_and_their_contents) {
    for (berth_intent intent = 0; intent <= BERTH_INTENT_UPLOAD; intent++) {
        berth_manager *gpu = open_with_staging(0);
        berth_pool pool;
        OK(berth_pool_create(
            gpu, &(berth_pool_desc){"geometry", intent, .size = 4 * SIZE, .buffer_usage = BERTH_BUFFER_VERTEX}, &pool));
        uint64_t seed = 0;
        uint8_t *bytes = random_bytes(&seed, 12 * SIZE);
        berth_buffer slices[12];
        berth_buffer_info before[12];
        for (uint64_t index = 0; index < 12; index++) {
            berth_slice_desc desc = {pool, SIZE, .data = bytes + index * SIZE};
            if (index == 8)
                OK(berth_frame_begin(gpu, BERTH_FOREVER));
            if (index && index % 4 == 0) {
                FAILS(berth_slice_create(gpu, &desc, &slices[index]), BERTH_ERROR_FULL, "is full");
                OK(berth_pool_grow(gpu, pool, (index + 4) * SIZE));
                upload_all(gpu, slices[index - 1], 5, 10, 0xEE, 0);
                memset(bytes + (index - 1) * SIZE + 5, 0xEE, 10);
            }
            OK(berth_slice_create(gpu, &desc, &slices[index]));
            OK(berth_buffer_get(gpu, slices[index], &before[index]));
        }
        berth_pool_info info;
        berth_buffer_info whole;
        OK(berth_pool_get(gpu, pool, &info));
        OK(berth_buffer_get(gpu, berth_pool_buffer(gpu, pool), &whole));
        assert_true(whole.size == 12 * SIZE && info.budget == whole.size && info.reserved_bytes == whole.size);
        for (uint64_t index = 0; index < 12; index++) {
            berth_buffer_info now;
            OK(berth_buffer_get(gpu, slices[index], &now));
            assert_true(now.offset == before[index].offset &&
                        (!now.address || now.address == whole.address + now.offset));
            assert_ptr_equal(now.mapped, intent ? (char *)whole.mapped + now.offset : NULL);
            expect_contents(gpu, slices[index], bytes + index * SIZE, SIZE);
        }
        OK(berth_frame_end(gpu, NULL));
        OK(berth_wait_idle(gpu, BERTH_FOREVER));
        berth_trim(gpu);
        assert_true(berth_stats_get(gpu).blocks == 1 && berth_validate(gpu));
        OK(berth_pool_destroy(gpu, pool));
        free(bytes);
        finish(gpu);
    }
}

#define MAX_HELD 4096
#define BUFFERS 6

typedef struct pending_read {
    uint8_t *seen;
    uint8_t *expected;
    uint64_t size;
    berth_ticket ticket;
} pending_read;

typedef struct world {
    berth_manager *gpu;
    uint64_t seed;
    texel_model textures[COUNT_OF(shapes)];
    uint32_t texture_count;
    berth_buffer buffers[BUFFERS]; /* two of their own, a pool's whole buffer, and its three slices */
    uint8_t *contents[BUFFERS];
    uint64_t sizes[BUFFERS];
    pending_read reads[MAX_HELD];
    uint32_t read_count;
    uint8_t *borrowed[MAX_HELD];
    uint32_t borrowed_count;
} world;

static void write_directly(world *w, const berth_transfer_desc *desc, const uint8_t *bytes, uint64_t row_bytes) {
    berth_upload_space space;
    OK(berth_upload_begin(w->gpu, desc, &space));
    for (uint64_t row = 0; row < desc->size / row_bytes; row++)
        memcpy((char *)space.pointer + row * space.row_pitch, bytes + row * row_bytes, row_bytes);
    OK(berth_upload_commit(w->gpu, &space, NULL));
}

/* Takes the bytes. A texture's rows are `row_bytes` long, unless that is 0. */
static void upload_somehow(world *w, berth_transfer_desc desc, uint8_t *bytes, uint64_t row_bytes) {
    uint64_t form = random_below(&w->seed, 6);
    if (form == 0 && row_bytes) {
        write_directly(w, &desc, bytes, row_bytes);
        free(bytes);
        return;
    }
    if (form == 1 && desc.texture.id && row_bytes) {
        uint64_t rows = desc.size / row_bytes;
        desc.row_pitch = (uint32_t)row_bytes + 48;
        desc.size = rows * desc.row_pitch - 48;
        uint8_t *spread = allocate_or_exit(1, desc.size);
        for (uint64_t row = 0; row < rows; row++)
            memcpy(spread + row * desc.row_pitch, bytes + row * row_bytes, row_bytes);
        free(bytes);
        bytes = spread;
    }
    desc.flags = form == 2 ? BERTH_UPLOAD_BORROW : 0;
    OK(berth_upload(w->gpu, &desc, bytes, NULL));
    if (desc.flags)
        w->borrowed[w->borrowed_count++] = bytes;
    else
        free(memset(bytes, 0, desc.size));
}

static void read_later(world *w, berth_transfer_desc desc, uint8_t *expected) {
    pending_read *read = &w->reads[w->read_count++];
    *read = (pending_read){allocate_or_exit(1, desc.size), expected, desc.size};
    OK(berth_readback(w->gpu, &desc, read->seen, &read->ticket));
}

static void touch_texture(world *w, bool writes) {
    texel_model *model = &w->textures[random_below(&w->seed, w->texture_count)];
    berth_transfer_desc desc = {.texture = model->texture, .region = texel_model_region(model, &w->seed)};
    desc.size = texel_model_move(model, desc.region, NULL, false);
    uint8_t *bytes = random_bytes(&w->seed, desc.size);
    texel_model_move(model, desc.region, bytes, writes);
    const berth_format_info *format = berth_format_get(model->shape.format);
    uint64_t rows = divide_up(desc.region.height, format->block_height) * desc.region.depth;
    if (writes)
        upload_somehow(w, desc, bytes, format->has_stencil && !desc.region.planes ? 0 : desc.size / rows);
    else
        read_later(w, desc, bytes);
    /* Validation 1.3.239 takes part of a compressed mip to overlap other mips, within one command buffer. */
    if (target_fixture()->backend == FIXTURE_BACKEND_VULKAN && format->block_width > 1)
        OK(berth_transfers_submit(w->gpu, NULL));
}

static void touch_buffer(world *w, bool writes) {
    uint64_t which = random_below(&w->seed, BUFFERS);
    berth_transfer_desc desc = {w->buffers[which], .size = random_size(&w->seed, 16)};
    desc.offset = random_below(&w->seed, w->sizes[which] - desc.size + 1);
    uint8_t *bytes = random_bytes(&w->seed, desc.size);
    uint8_t *kept = w->contents[which] + desc.offset;
    memcpy(writes ? kept : bytes, writes ? bytes : kept, desc.size);
    if (writes)
        upload_somehow(w, desc, bytes, desc.size);
    else
        read_later(w, desc, bytes);
}

static void open_world(world *w) {
    berth_pool pool;
    for (size_t index = 0; index < COUNT_OF(shapes); index++)
        if (target_copies_stencil() || !berth_format_get(shapes[index].format)->has_stencil)
            w->texture_count += texel_model_create(w->gpu, shapes[index], &w->seed, &w->textures[w->texture_count]);
    assert_true(w->texture_count >= 5);
    OK(berth_pool_create(w->gpu, &(berth_pool_desc){"geometry", .size = 3 * SIZE, .buffer_usage = BERTH_BUFFER_VERTEX},
                         &pool));
    for (int index = 0; index < BUFFERS; index++) {
        w->sizes[index] = index == 2 ? 3 * SIZE : SIZE;
        if (index > 2) {
            berth_buffer_info slice;
            OK(berth_slice_create(w->gpu, &(berth_slice_desc){pool, SIZE}, &w->buffers[index]));
            OK(berth_buffer_get(w->gpu, w->buffers[index], &slice));
            w->contents[index] = w->contents[2] + slice.offset;
        } else {
            w->contents[index] = random_bytes(&w->seed, w->sizes[index]);
            w->buffers[index] =
                index < 2 ? make_buffer(w->gpu, SIZE, w->contents[index]) : berth_pool_buffer(w->gpu, pool);
        }
    }
    OK(berth_upload(w->gpu, &(berth_transfer_desc){berth_pool_buffer(w->gpu, pool), 0, 3 * SIZE}, w->contents[2],
                    NULL));
}

static void close_world(world *w) {
    for (pending_read *read = w->reads; read < w->reads + w->read_count; read++) {
        OK(berth_ticket_wait(w->gpu, read->ticket, BERTH_FOREVER));
        expect_same_bytes(read->seen, read->expected, read->size);
        free(read->seen);
        free(read->expected);
    }
    for (uint32_t index = 0; index < w->texture_count; index++) {
        texel_model_expect_all(w->gpu, &w->textures[index]);
        texel_model_destroy(w->gpu, &w->textures[index]);
    }
    for (int index = 0; index < 3; index++) {
        expect_contents(w->gpu, w->buffers[index], w->contents[index], w->sizes[index]);
        OK(index < 2 ? berth_buffer_destroy(w->gpu, w->buffers[index])
                     : berth_pool_destroy(w->gpu, WHERE(w->gpu, w->buffers[index]).pool));
        free(w->contents[index]);
    }
    finish(w->gpu);
    while (w->borrowed_count)
        free(w->borrowed[--w->borrowed_count]);
}

TEST(random_transfers_take_effect_in_the_order_of_their_calls) {
    for (uint64_t run = 0; run < 3; run++) {
        world *w = allocate_or_exit(1, sizeof *w);
        berth_config config = watched_config();
        config.staging_size = run ? 2 * SIZE : 0;
        config.upload_bytes_per_frame = run == 2 ? 3000 : 0;
        w->gpu = target_open(config);
        w->seed = run << 32;
        open_world(w);
        for (int frame = 0; frame < 12; frame++) {
            if (run != 1)
                OK(berth_frame_begin(w->gpu, BERTH_FOREVER));
            uint64_t reads_in_ten = random_below(&w->seed, 4);
            for (int step = 0; step < 40; step++)
                (random_below(&w->seed, 2) ? touch_texture : touch_buffer)(w,
                                                                           random_below(&w->seed, 10) >= reads_in_ten);
            OK(run != 1 ? berth_frame_end(w->gpu, NULL) : berth_transfers_submit(w->gpu, NULL));
        }
        close_world(w);
        free(w);
    }
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        CASE(of_two_uploads_that_overlap_the_later_wins),
        CASE(texels_of_twelve_bytes_are_staged_where_they_may_be),
        CASE(the_engines_work_is_between_the_transfers_around_it),
        CASE(an_upload_follows_what_the_engine_submitted_alone),
        CASE(a_blocking_read_follows_the_work_of_every_queue),
        CASE(uploads_to_buffers_in_the_same_memory_keep_their_order),
        CASE(the_shim_catches_a_transfer_that_has_lost_its_wait),
        CASE(the_shim_sees_the_copy_family_and_flushes_and_invalidates),
        CASE(a_new_texture_is_ready_to_be_sampled_with_no_barrier_of_the_engines),
        CASE(upload_and_readback_memory_take_transfers_too),
        CASE(the_engines_commands_fill_a_readback_range),
        CASE(queues_fill_readback_ranges_at_the_same_time),
        CASE(a_pool_that_grows_keeps_its_slices_and_their_contents),
        CASE(random_transfers_take_effect_in_the_order_of_their_calls),
    };
    target_choose(count > 1 ? arguments[1] : "discrete");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
