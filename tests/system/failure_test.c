/* Proves that every failure is reported and leaks nothing. One scenario runs through every layer, with each host
 * allocation failed in turn, then each driver call, and then with the device lost at each. */
#include "support/harness/test.h"

#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM

static berth_manager *gpu;
static const char *device_name;
static bool is_lost;

/* A failure is reported, and the same call then works. Once the device is lost, a call only has to return. */
#define STEP(call)                                                \
    do {                                                          \
        watch.said[0] = '\0';                                     \
        berth_status first = (call);                              \
        assert_true(first == BERTH_OK || *watch.said || is_lost); \
        is_lost |= first == BERTH_ERROR_DEVICE_LOST;              \
        if (first != BERTH_OK && !is_lost)                        \
            OK(call);                                             \
    } while (0)

typedef struct belongings {
    berth_pool pools[2];
    berth_buffer slices[3], evictable, mapped, reserved;
    berth_allocation tile;
    berth_texture texture;
    berth_view view;
    berth_sampler sampler;
    berth_transient_heap transients;
    berth_streamer streamer;
    berth_streamed ground;
    berth_frame_cursor cursor;
} belongings;

static uint8_t bytes[BERTH_TILE_SIZE];

static void load(void *user, const berth_streamer_request *request) {
    (void)user;
    STEP(berth_streamer_answer(gpu, request, bytes));
}

static void create_all(belongings *own) {
    berth_pool_desc pools[] = {
        {"geometry", .size = 3000, .buffer_usage = BERTH_BUFFER_VERTEX, .flags = BERTH_MEMORY_MOVABLE},
        {"ring", BERTH_INTENT_UPLOAD, BERTH_STRATEGY_RING, BERTH_KIB(64)}};
    berth_memory_desc evictable = {.flags = BERTH_MEMORY_EVICTABLE};
    berth_texture_desc texture = {
        {0, RGBA, 16, 16, .mips = 2}, .memory = evictable, "rock", .data = bytes, sizeof bytes};
    STEP(berth_pools_create(gpu, pools, 2, own->pools));
    for (int index = 0; index < 3; index++)
        STEP(berth_slice_create(gpu, &(berth_slice_desc){own->pools[0], 800, .data = bytes + index},
                                &own->slices[index]));
    STEP(berth_buffer_create(gpu, &(berth_buffer_desc){900, .memory = evictable, .data = bytes}, &own->evictable));
    STEP(berth_buffer_create(
        gpu, &(berth_buffer_desc){64, .memory = {.flags = BERTH_MEMORY_MAPPED, .pool = own->pools[1]}}, &own->mapped));
    STEP(berth_texture_create(gpu, &texture, &own->texture));
    STEP(berth_view_create(gpu, &(berth_view_desc){.texture = own->texture}, &own->view));
    STEP(berth_sampler_create(gpu, &(berth_sampler_desc){0}, &own->sampler));
    STEP(berth_transient_heap_create(gpu, &(berth_transient_heap_desc){"graph"}, &own->transients));
    STEP(berth_buffer_reserve(gpu, &(berth_buffer_desc){BERTH_MIB(1)}, &own->reserved));
    STEP(berth_allocation_create(gpu, &(berth_allocation_desc){sizeof bytes, sizeof bytes, BERTH_KIND_BUFFER},
                                 &own->tile));
    STEP(berth_tiles_map(gpu, &(berth_tile_mapping){{own->reserved.id}, .memory = own->tile}, 1));
    STEP(berth_upload(gpu, &(berth_transfer_desc){own->reserved, 0, 500, .flags = BERTH_UPLOAD_BORROW}, bytes, NULL));
    STEP(berth_streamer_create(gpu, &(berth_streamer_desc){BERTH_MIB(1)}, &own->streamer));
    STEP(berth_streamed_create(gpu, own->streamer, &(berth_streamed_desc){{0, RGBA, 256, 128, .mips = 2}, load},
                               &own->ground));
}

/* A list that fails is recorded again. */
static berth_status draw(belongings *own) {
    berth_transient_desc target = {
        .texture.shape = {0, RGBA, 16, 16, .usage = BERTH_TEXTURE_COLOR_TARGET | BERTH_TEXTURE_SAMPLED}};
    berth_sim_work work = {0};
    berth_transient made;
    berth_recorder list = {0};
    berth_status status = berth_transient_declare(gpu, own->transients, &target, 1, &made);
    berth_use_desc uses[] = {{.texture = made.texture, .use = BERTH_USE_COLOR_TARGET},
                             {.texture = own->texture, .use = BERTH_USE_PIXEL_READ}};
    status = status ? status : berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, &work, &list);
    status = status ? status : berth_transient_enter(gpu, own->transients, list, 0);
    status = status ? status : berth_pass(gpu, list, uses, 2);
    status = status ? status : berth_sim_record_uses(gpu, &work, uses, 2);
    status = status ? status : berth_sim_record_index(gpu, &work, berth_view_index(own->view));
    status = status ? status : berth_submit(gpu, &(berth_submit_desc){0, 1, &(void *){&work}}, NULL);
    if (status && list.id)
        berth_recorder_cancel(gpu, list);
    OK(berth_sim_record_cancel(gpu, &work));
    return status;
}

static void run_frame(belongings *own, int frame) {
    STEP(berth_frame_begin(gpu, BERTH_FOREVER));
    if (frame == 0)
        STEP(berth_buffer_destroy(gpu, own->slices[0]));
    if (frame == 1)
        STEP(berth_allocation_evict(gpu, berth_buffer_allocation(own->evictable)));
    if (frame == 4)
        STEP(berth_pool_grow(gpu, own->pools[0], 6000));
    STEP(berth_residency_update(gpu, NULL, NULL));
    STEP(berth_defragment(gpu, NULL, NULL));
    STEP(berth_streamed_want(gpu, own->streamer, own->ground, (berth_region){0}));
    STEP(berth_streamer_update(gpu, own->streamer, NULL));
    STEP(berth_frame_alloc(gpu, &own->cursor, 100, 0, &(berth_frame_range){0}));
    STEP(berth_table_create(gpu, (berth_table_entry[]){{own->view}, {.sampler = own->sampler}}, 2, &(berth_table){0}));
    STEP(draw(own));
    STEP(berth_frame_end(gpu, NULL));
}

static void expect_bytes(berth_transfer_desc desc, const uint8_t *expected) {
    static uint8_t seen[1024];
    berth_ticket ticket;
    memset(seen, 0, sizeof seen);
    STEP(berth_readback(gpu, &desc, seen, &ticket));
    STEP(berth_ticket_wait(gpu, ticket, BERTH_FOREVER));
    assert_true(is_lost || !memcmp(seen, expected, desc.size));
}

static void run_scenario(uint64_t *failure_at, const uint64_t *count, uint64_t nth) {
    berth_device_info device = builtin_device(device_name);
    berth_sim_desc desc = {&device, watched_config()};
    belongings own = {0};
    berth_streamed_info ground;
    berth_snapshot *snapshot;
    desc.config.block_size = desc.config.frame_memory_size = desc.config.staging_size = BERTH_KIB(512);
    desc.config.view_capacity = desc.config.table_capacity = 64;
    is_lost = false;
    *failure_at = *count + nth;
    STEP(berth_sim_create(&desc, &gpu));
    create_all(&own);
    for (int frame = 0; frame < 7; frame++)
        run_frame(&own, frame);
    STEP(berth_snapshot_create(gpu, &snapshot));
    berth_snapshot_destroy(snapshot);
    STEP(berth_streamed_get(gpu, own.streamer, own.ground, &ground));
    expect_bytes((berth_transfer_desc){own.slices[2], 0, 800}, bytes + 2);
    expect_bytes((berth_transfer_desc){own.evictable, 0, 900}, bytes);
    expect_bytes((berth_transfer_desc){own.reserved, 0, 500}, bytes);
    expect_bytes((berth_transfer_desc){.size = 1024, .texture = own.texture}, bytes);
    expect_bytes((berth_transfer_desc){.size = 512, .texture = ground.texture, .region = {.x = 128, .height = 1}},
                 bytes);
    *failure_at = *count > *failure_at ? 0 : NEVER;
    assert_true(berth_validate(gpu));
    assert_true(is_lost || berth_stats_get(gpu).evicted_bytes);
    berth_destroy(gpu);
    watch_check(NULL);
}

static void on_both_apis(berth_status failure) {
    for (size_t index = 0; index < sizeof bytes; index++)
        bytes[index] = (uint8_t)scramble(index);
    watch.failure = failure;
    for (int api = 0; api < 2; api++) {
        device_name = api ? "d3d12-tier2" : "discrete";
        fail_each_in_turn(run_scenario, 50);
    }
}

TEST(each_failure_is_reported_and_the_manager_goes_on) {
    on_both_apis(BERTH_ERROR_DRIVER);
}

TEST(nothing_leaks_wherever_the_device_is_lost) {
    on_both_apis(BERTH_ERROR_DEVICE_LOST);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(each_failure_is_reported_and_the_manager_goes_on),
        CASE(nothing_leaks_wherever_the_device_is_lost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
