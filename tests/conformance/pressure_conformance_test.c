/* Proves that contents survive seeded random moves and evictions. */
#include "support/contents/stock.h"
#include "support/engine/engine_list.h"

#define COUNT 60
#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM

static stocked items[COUNT];
static uint64_t moves_told;

static void on_move(void *user, const berth_move_event *event) {
    (void)user;
    assert_true(info_of_handle(target_fixture()->gpu, event->allocation.id).size);
    moves_told++;
}

static berth_manager *open_target(void) {
    berth_config config = watched_config();
    config.on_move = on_move;
    config.block_size = BERTH_MIB(2);
    moves_told = 0;
    return target_open(config);
}

static void close_target(berth_manager *gpu) {
    for (int index = 0; index < COUNT; index++) {
        stock_expect_intact(gpu, &items[index]);
        stock_destroy(gpu, &items[index]);
    }
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
}

static stocked make_item(berth_manager *gpu, berth_memory_desc memory, uint64_t *seed) {
    static const berth_texture_shape shapes[] = {
        {0, RGBA, 256, 256, .mips = 9},
        {0, BERTH_FORMAT_BC1_RGBA_UNORM, 512, 256, .layers = 2},
        {BERTH_TEXTURE_3D, RGBA, 32, 32, 32, .mips = 2},
        {0, RGBA, 300, 200, .usage = BERTH_TEXTURE_COLOR_TARGET | BERTH_TEXTURE_SAMPLED},
        {0, BERTH_FORMAT_D32_SFLOAT, 256, 200, .usage = BERTH_TEXTURE_DEPTH_TARGET}};
    uint64_t kind = random_below(seed, 2 * COUNT_OF(shapes));
    stocked made = kind < COUNT_OF(shapes) ? stock_texture(gpu, shapes[kind], memory, seed) : (stocked){0};
    return stock_allocation(&made).id ? made : stock_buffer(gpu, 100000 + random_below(seed, 400000), memory, seed);
}

static void churn(berth_manager *gpu, uint64_t *seed) {
    stocked *item = &items[random_below(seed, COUNT)];
    if (stock_allocation(item).id && random_below(seed, 4))
        stock_change(gpu, item, seed);
    else
        stock_destroy(gpu, item);
}

TEST(contents_survive_moves_with_uploads_and_destruction_among_them) {
    berth_manager *gpu = open_target();
    uint64_t seed = 1;
    for (int index = 0; index < COUNT; index++)
        items[index] = make_item(gpu, (berth_memory_desc){.flags = BERTH_MEMORY_MOVABLE}, &seed);
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    berth_trim(gpu);
    uint64_t before = berth_stats_get(gpu).reserved_bytes;
    uint64_t moves = 0;
    for (int index = 0; index < COUNT; index++)
        if (index % 3)
            stock_destroy(gpu, &items[index]);
    for (int frame = 0; frame < 16; frame++) {
        berth_defragment_result done;
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        churn(gpu, &seed);
        OK(berth_defragment(gpu, &(berth_defragment_desc){BERTH_MIB(1), 3}, &done));
        assert_true(done.bytes <= BERTH_MIB(1) && done.moves <= 3);
        moves += done.moves;
        for (int change = 0; change < 4; change++)
            churn(gpu, &seed);
        OK(berth_frame_end(gpu, NULL));
    }
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    berth_trim(gpu);
    assert_true(moves && moves == moves_told && berth_stats_get(gpu).reserved_bytes < before);
    close_target(gpu);
    target_close();
}

TEST(slices_are_compacted_within_their_buffer) {
    berth_manager *gpu = open_target();
    berth_pool pool;
    berth_pool_info info;
    uint64_t seed = 2;
    berth_pool_desc desc = {"geometry", .size = COUNT * 3000ULL, .buffer_usage = BERTH_BUFFER_VERTEX,
                            .flags = BERTH_MEMORY_MOVABLE};
    OK(berth_pool_create(gpu, &desc, &pool));
    for (int index = 0; index < COUNT; index++)
        items[index] = stock_buffer(gpu, 2000 + random_below(&seed, 988), (berth_memory_desc){.pool = pool}, &seed);
    for (int index = 0; index < COUNT; index += 2)
        stock_destroy(gpu, &items[index]);
    for (int frame = 0; frame < 20; frame++) {
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_defragment(gpu, NULL, NULL));
        stock_change(gpu, &items[1 + 2 * random_below(&seed, COUNT / 2)], &seed);
        OK(berth_frame_end(gpu, NULL));
    }
    OK(berth_pool_get(gpu, pool, &info));
    assert_true(moves_told && info.largest_free_range >= info.free_bytes * 3 / 4);
    for (int index = 1; index < COUNT; index += 2) {
        berth_buffer_info slice;
        OK(berth_buffer_get(gpu, items[index].buffer, &slice));
        assert_int_equal(slice.offset % 12, 0);
    }
    close_target(gpu);
    target_close();
}

/* The CPU cannot reach its samples, so this shows only that the copy breaks no rule. */
TEST(a_multisampled_target_moves_in_the_state_that_it_was_left_in) {
    berth_manager *gpu = open_target();
    berth_texture targets[24];
    berth_recorder recorder;
    engine_list list;
    berth_texture_desc desc = {{0, RGBA, 256, 256, .samples = 4, .usage = BERTH_TEXTURE_COLOR_TARGET},
                               .memory.flags = BERTH_MEMORY_MOVABLE};
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    engine_list_begin(&list, BERTH_QUEUE_GRAPHICS);
    OK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, list.native, &recorder));
    for (size_t index = 0; index < COUNT_OF(targets); index++) {
        OK(berth_texture_create(gpu, &desc, &targets[index]));
        berth_use_desc use = {.texture = targets[index], .use = BERTH_USE_COLOR_TARGET, .flags = BERTH_USE_DISCARD};
        OK(berth_pass(gpu, recorder, &use, 1));
        engine_list_pretend(&list, &use);
    }
    engine_list_end(&list);
    OK(berth_submit(gpu, &(berth_submit_desc){.list_count = 1, .lists = &list.native}, NULL));
    for (size_t index = 1; index < COUNT_OF(targets); index += 2)
        OK(berth_texture_destroy(gpu, targets[index]));
    for (int frame = 0; frame < 8; frame++) {
        OK(berth_frame_end(gpu, NULL));
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_defragment(gpu, NULL, NULL));
    }
    OK(berth_frame_end(gpu, NULL));
    /* Direct3D 12 may give each a heap of its own, which leaves nothing to move. */
    assert_true(moves_told || berth_device_get(gpu)->api == BERTH_API_D3D12);
    for (size_t index = 0; index < COUNT_OF(targets); index += 2)
        OK(berth_texture_destroy(gpu, targets[index]));
    close_target(gpu);
    engine_list_free(&list);
    target_close();
}

static bool can_evict(berth_manager *gpu) {
    const berth_device_info *device = berth_device_get(gpu);
    for (uint32_t heap = 0; heap < device->heap_count; heap++)
        if (!device->heaps[heap].device_local)
            return true;
    return false;
}

static void use_in_a_list(berth_manager *gpu, engine_list *list, const stocked *item) {
    berth_recorder recorder;
    berth_use_desc use = {item->buffer, item->model.texture, .use = BERTH_USE_COPY_FROM};
    engine_list_begin(list, BERTH_QUEUE_GRAPHICS);
    OK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, list->native, &recorder));
    OK(berth_pass(gpu, recorder, &use, 1));
    engine_list_pretend(list, &use);
    engine_list_end(list);
    OK(berth_submit(gpu, &(berth_submit_desc){.list_count = 1, .lists = &list->native}, NULL));
}

TEST(contents_survive_eviction_and_return) {
    berth_manager *gpu = open_target();
    engine_list lists[40];
    uint64_t seed = 3;
    uint64_t evicted = 0;
    uint64_t restored = 0;
    for (int index = 0; index < COUNT; index++)
        items[index] =
            make_item(gpu, (berth_memory_desc){.flags = BERTH_MEMORY_EVICTABLE, .priority = index % 2}, &seed);
    uint32_t heap = berth_device_get(gpu)->types[info_of_handle(gpu, stock_allocation(items).id).type].heap;
    for (int frame = 0; frame < 40; frame++) {
        berth_residency_result done;
        OK(berth_budget_set(gpu, heap, frame < 24 ? BERTH_MIB(10) : 0));
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_residency_update(gpu, NULL, &done));
        evicted += done.evicted_bytes;
        restored += done.restored_bytes;
        use_in_a_list(gpu, &lists[frame], &items[random_below(&seed, COUNT)]);
        if (frame % 4 == 0)
            stock_change(gpu, &items[random_below(&seed, COUNT)], &seed);
        OK(berth_frame_end(gpu, NULL));
    }
    assert_true(can_evict(gpu) ? evicted && restored : !evicted && watch.warnings);
    for (int index = 0; index < COUNT; index++)
        assert_false(info_of_handle(gpu, stock_allocation(&items[index]).id).evicted);
    close_target(gpu);
    for (int frame = 0; frame < 40; frame++)
        engine_list_free(&lists[frame]);
    target_close();
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        CASE(contents_survive_moves_with_uploads_and_destruction_among_them),
        CASE(slices_are_compacted_within_their_buffer),
        CASE(a_multisampled_target_moves_in_the_state_that_it_was_left_in),
        CASE(contents_survive_eviction_and_return),
    };
    target_choose(count > 1 ? arguments[1] : "discrete");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
