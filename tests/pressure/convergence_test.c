/* Whatever a driver's sizes and alignments, defragmentation and residency of a still scene come to rest, and move only
 * what gains memory. */
#include "support/harness/test.h"
#include "support/target/varied_sizes.h"

#define MAX_ITEMS 1500
#define MAX_PLANNED 64
#define SEEDS 32

/* Longer than any of the library's delays, such as the time that it leaves a new block alone. */
#define QUIET_FRAMES 100
#define MAX_FRAMES 500

typedef struct item {
    berth_allocation handle; /* zero once it is destroyed */
    uint64_t footprint;
    uint64_t first_block;
} item;

static berth_manager *gpu;
static item items[MAX_ITEMS];
static uint32_t item_count;
static berth_pool pool;
static bool is_raw;
static uint32_t max_moves;
static uint64_t seed;

static void start_scene(void) {
    item_count = 0;
    pool = (berth_pool){0};
    is_raw = false;
    max_moves = MAX_PLANNED;
}

static void open_driver(berth_sim_desc desc) {
    gpu = open_sim_with(desc);
    start_scene();
}

static void open_varied(const char *name, uint64_t number) {
    berth_device_info device = builtin_device(name);
    open_driver(varied_sizes(&device, number));
    seed = number << 32;
}

static const char *any_device(uint64_t number) {
    static const char *const names[] = {"discrete", "rebar", "mobile", "discrete", "d3d12-tier2"};
    return names[number % COUNT_OF(names)];
}

static void destroy_item(item *victim) {
    if (victim->handle.id)
        OK(is_raw                            ? berth_allocation_destroy(gpu, victim->handle)
           : berth_pool_buffer(gpu, pool).id ? berth_buffer_destroy(gpu, (berth_buffer){victim->handle.id})
                                             : berth_texture_destroy(gpu, (berth_texture){victim->handle.id}));
    victim->handle.id = 0;
}

static void finish(void) {
    for (uint32_t index = 0; index < item_count; index++)
        destroy_item(&items[index]);
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
}

static uint64_t add_texture(berth_texture_shape shape, uint32_t flags) {
    berth_texture_desc desc = {.shape = shape, .memory = {.flags = flags, .pool = pool}};
    berth_needs needs;
    berth_texture texture;
    item *added = &items[item_count++];
    OK(berth_texture_needs(gpu, &desc, &needs));
    if (is_raw) {
        berth_allocation_desc raw = {.memory = desc.memory};
        OK(berth_needs_combine(gpu, &needs, 1, &raw));
        OK(berth_allocation_create(gpu, &raw, &added->handle));
    } else {
        OK(berth_texture_create(gpu, &desc, &texture));
        added->handle = berth_texture_allocation(texture);
    }
    added->footprint = round_up(needs.size, max_u64(needs.alignment, berth_device_get(gpu)->granularity));
    added->first_block = WHERE(gpu, added->handle).block;
    return added->footprint;
}

static void add_raw(uint32_t count, uint64_t size, uint32_t flags) {
    is_raw = true;
    while (count--)
        items[item_count++].handle = allocate(gpu, size, BERTH_KIND_BUFFER, (berth_memory_desc){.flags = flags});
}

static berth_texture_shape square(berth_format format, uint32_t side) {
    return (berth_texture_shape){0, format, side, side, .mips = BERTH_ALL_MIPS};
}

/* Of one to eight shapes. The simulated device copies real bytes, so only raw allocations are large. */
static void add_textures(uint64_t bytes, uint32_t flags) {
    static const berth_format formats[] = {BERTH_FORMAT_BC7_SRGB, BERTH_FORMAT_BC1_RGBA_SRGB, BERTH_FORMAT_R8_UNORM};
    berth_texture_shape shapes[8];
    uint64_t shape_count = 1 + random_below(&seed, COUNT_OF(shapes));
    for (uint64_t index = 0; index < shape_count; index++) {
        berth_format format = formats[random_below(&seed, COUNT_OF(formats))];
        shapes[index] = square(format, (is_raw ? 32U : 8U) << random_below(&seed, 7));
    }
    for (uint64_t total = 0; total < bytes && item_count < MAX_ITEMS;)
        total += add_texture(shapes[random_below(&seed, shape_count)], flags);
}

static void destroy_percent(uint64_t percent) {
    for (uint32_t index = 0; index < item_count; index++)
        if (random_below(&seed, 100) < percent)
            destroy_item(&items[index]);
}

static uint64_t live_footprint(void) {
    uint64_t total = 0;
    for (uint32_t index = 0; index < item_count; index++)
        total += items[index].handle.id ? items[index].footprint : 0;
    return total;
}

static berth_pool_info pool_info(void) {
    berth_pool_info info;
    OK(berth_pool_get(gpu, pool, &info));
    return info;
}

/* Each of these three runs a frame, and returns whether it did or announced any work. */
static bool defragment(void) {
    berth_defragment_result done;
    berth_move moves[MAX_PLANNED] = {0};
    berth_defragment_desc desc = {.max_bytes = BERTH_MIB(is_raw ? 16 : 2), .max_moves = max_moves};
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(is_raw ? berth_defragment_plan(gpu, &desc, moves, &done) : berth_defragment(gpu, &desc, &done));
    for (uint32_t index = 0; is_raw && index < done.moves; index++)
        OK(berth_move_commit(gpu, moves[index]));
    OK(berth_frame_end(gpu, NULL));
    assert_true(done.bytes <= desc.max_bytes);
    return done.moves || done.has_more;
}

static uint32_t used_count; /* the first so many items are used in each frame */
static berth_residency_result residency;

static bool update_residency_and(bool defragments) {
    berth_defragment_result done = {0};
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_residency_update(gpu, NULL, &residency));
    if (defragments)
        OK(berth_defragment(gpu, NULL, &done));
    for (uint32_t index = 0; index < used_count; index++)
        OK(berth_mark_used(gpu, &items[index].handle, items[index].handle.id != 0));
    OK(berth_frame_end(gpu, NULL));
    return residency.moved_bytes || residency.evicted_bytes || residency.restored_bytes || done.moves;
}

static bool update_residency(void) {
    return update_residency_and(false);
}

static bool update_and_defragment(void) {
    return update_residency_and(true);
}

static void run_until_at_rest(bool (*run_frame)(void)) {
    for (int frame = 0, quiet = 0; quiet < QUIET_FRAMES; frame++) {
        quiet = run_frame() ? 0 : quiet + 1;
        assert_true(frame < MAX_FRAMES);
    }
}

/* A block that lost any allocation to a move has lost them all, and no block was added for more than was released. */
static void expect_every_move_to_have_gained(uint64_t reserved_before) {
    static bool was_left[4096];
    memset(was_left, 0, sizeof was_left);
    for (uint32_t index = 0; index < item_count; index++) {
        require(items[index].first_block < COUNT_OF(was_left));
        if (items[index].handle.id && WHERE(gpu, items[index].handle).block != items[index].first_block)
            was_left[items[index].first_block] = true;
    }
    for (uint32_t index = 0; index < item_count; index++) {
        uint64_t block = items[index].handle.id ? WHERE(gpu, items[index].handle).block : UINT64_MAX;
        assert_false(block < COUNT_OF(was_left) && was_left[block]);
    }
    assert_true(pool_info().reserved_bytes + (berth_stats_get(gpu).moved_bytes != 0) <= reserved_before);
}

static void defragment_a_scene(uint64_t number, bool of_raw, bool in_pool) {
    static const uint64_t percents[] = {0, 10, 40, 70};
    open_varied(any_device(number), number);
    is_raw = of_raw;
    if (in_pool)
        OK(berth_pool_create(gpu, &(berth_pool_desc){"growing", .budget = BERTH_GIB(1)}, &pool));
    add_textures(BERTH_MIB(is_raw ? 600 : 40), BERTH_MEMORY_MOVABLE);
    destroy_percent(percents[random_below(&seed, COUNT_OF(percents))]);
    uint64_t reserved = pool_info().reserved_bytes;
    run_until_at_rest(defragment);
    expect_every_move_to_have_gained(reserved);
    uint64_t footprint = live_footprint();
    assert_in_range(pool_info().reserved_bytes, 0, footprint + footprint / 4 + BERTH_MIB(12));
    finish();
}

TEST(textures_come_to_rest_and_every_move_releases_a_block) {
    for (uint64_t number = 0; number < SEEDS; number++)
        defragment_a_scene(number, false, number % 3 == 0);
}

TEST(raw_allocations_come_to_rest_and_every_move_releases_a_block) {
    for (uint64_t number = 0; number < 2ULL * SEEDS; number++)
        defragment_a_scene(number, true, number % 3 == 0);
}

TEST(padding_is_no_reason_to_move) {
    const struct {
        berth_sim_driver driver;
        berth_texture_shape shape;
    } scenes[] = {{BERTH_SIM_DRIVER_AMD_GCN, square(BERTH_FORMAT_BC7_SRGB, 1024)},
                  {BERTH_SIM_DRIVER_INTEL_XE, {0, BERTH_FORMAT_R8G8B8A8_UNORM, 4, 4}}};
    for (size_t scene = 0; scene < COUNT_OF(scenes); scene++) {
        open_driver((berth_sim_desc){.driver = scenes[scene].driver, .config.block_size = BERTH_MIB(12)});
        for (int index = 0; index < 4 * 192; index++)
            add_texture(scenes[scene].shape, BERTH_MEMORY_MOVABLE);
        for (int frame = 0; frame < QUIET_FRAMES; frame++)
            assert_false(defragment());
        finish();
    }
}

TEST(blocks_grow_however_much_of_them_is_padding) {
    open_driver((berth_sim_desc){.driver = BERTH_SIM_DRIVER_AMD_GCN});
    for (int index = 0; index < MAX_ITEMS; index++)
        add_texture(square(BERTH_FORMAT_BC7_SRGB, 1024), 0);
    /* Blocks of the least size would be 300. */
    assert_in_range(berth_stats_get(gpu).blocks, 1, 110);
    finish();
}

static uint32_t refused_blocks;

static berth_status refuse_blocks(void *user, const berth_driver_call *call) {
    (void)user;
    bool refuses = refused_blocks && call->op == BERTH_DRIVER_ALLOCATE;
    refused_blocks += refuses;
    return refuses ? BERTH_ERROR_OUT_OF_DEVICE_MEMORY : BERTH_OK;
}

TEST(a_driver_that_refuses_every_smaller_block_ends_the_attempts) {
    start_scene();
    refused_blocks = 0;
    OK(berth_sim_create(&(berth_sim_desc){.config = {.block_size = BERTH_MIB(32), .on_driver_call = refuse_blocks}},
                        &gpu));
    add_raw(3 * 32, BERTH_MIB(1), BERTH_MEMORY_MOVABLE);
    for (uint32_t index = 0; index < item_count; index++)
        if (index >= 2 * 32 || index % 4 == 0)
            destroy_item(&items[index]);
    berth_trim(gpu);
    refused_blocks = 1;
    run_until_at_rest(defragment);
    assert_true(refused_blocks > 1 && berth_stats_get(gpu).reserved_bytes == BERTH_MIB(64));
    /* A change in the scene is a reason to try again. */
    refused_blocks = 0;
    destroy_item(&items[1]);
    run_until_at_rest(defragment);
    assert_in_range(berth_stats_get(gpu).reserved_bytes, BERTH_MIB(47), BERTH_MIB(48));
    finish();
}

TEST(a_block_that_is_added_for_slow_moves_is_not_emptied_in_turn) {
    open_driver((berth_sim_desc){.config.block_size = BERTH_MIB(120)});
    /* The first block's holes will be too small to use, and the third block only raises the peak. */
    add_raw(160, BERTH_KIB(768), 0);
    add_raw(240, BERTH_MIB(1), BERTH_MEMORY_MOVABLE);
    for (uint32_t index = 0; index < item_count; index++)
        if (index < 160 ? index % 2 : index >= 260)
            destroy_item(&items[index]);
    berth_trim(gpu);
    max_moves = 1;
    run_until_at_rest(defragment);
    assert_int_equal(berth_stats_get(gpu).reserved_bytes, BERTH_MIB(220));
    assert_int_equal(berth_stats_get(gpu).moved_bytes, BERTH_MIB(100));
    finish();
}

TEST(the_holes_that_unfinished_moves_need_stay_open) {
    open_driver((berth_sim_desc){.config.block_size = BERTH_MIB(16)});
    /* One block keeps holes that are too small to use, one keeps 12 MiB, and one the 4 MiB that would fill that. */
    add_raw(21, BERTH_KIB(768), 0);
    add_raw(32, BERTH_MIB(1), BERTH_MEMORY_MOVABLE);
    for (uint32_t index = 0; index < item_count; index++)
        if (index < 21 ? index % 2 : index < 21 + 4 || index >= 21 + 16 + 4)
            destroy_item(&items[index]);
    OK(berth_allocation_pin(gpu, items[21 + 4].handle));
    max_moves = 1;
    for (int frame = 0; !berth_stats_get(gpu).moved_bytes; frame++) {
        assert_true(frame < QUIET_FRAMES);
        defragment();
    }
    OK(berth_allocation_unpin(gpu, items[21 + 4].handle));
    run_until_at_rest(defragment);
    assert_int_equal(berth_stats_get(gpu).reserved_bytes, BERTH_MIB(32));
    assert_int_equal(berth_stats_get(gpu).moved_bytes, BERTH_MIB(4));
    finish();
}

TEST(a_scene_that_has_changed_and_cannot_all_move_comes_to_rest) {
    for (uint64_t number = 0; number < SEEDS; number++) {
        open_varied(any_device(number), number);
        is_raw = true;
        for (int round = 0; round < 24; round++) {
            add_textures(BERTH_MIB(12), round % 6 == 1 ? 0 : BERTH_MEMORY_MOVABLE);
            destroy_percent(8);
            defragment();
        }
        uint64_t reserved = pool_info().reserved_bytes;
        run_until_at_rest(defragment);
        assert_true(pool_info().reserved_bytes <= reserved);
        finish();
    }
}

static void add_slices(uint64_t bytes) {
    static const uint64_t alignments[] = {4, 12, 256, 4096, 65536};
    for (uint64_t total = 0; total < bytes && item_count < MAX_ITEMS;) {
        berth_slice_desc desc = {pool, random_size(&seed, 17)};
        desc.alignment = alignments[random_below(&seed, COUNT_OF(alignments))];
        berth_buffer slice;
        OK(berth_slice_create(gpu, &desc, &slice));
        items[item_count] = (item){berth_buffer_allocation(slice), round_up(desc.size, desc.alignment)};
        total += items[item_count++].footprint;
    }
}

TEST(a_fixed_pool_is_left_alone_while_packed_and_gathers_its_holes) {
    uint32_t gathered = 0;
    for (uint64_t number = 0; number < SEEDS; number++) {
        bool has_slices = number % 4 == 3;
        berth_pool pools[2];
        /* The first pool ends at an offset that suits no large alignment. */
        berth_pool_desc descs[] = {{"first", .size = BERTH_MIB(17) + BERTH_KIB(64)},
                                   {"fixed", .size = BERTH_MIB(16), .flags = BERTH_MEMORY_MOVABLE,
                                    .buffer_usage = has_slices ? BERTH_BUFFER_VERTEX : 0}};
        open_varied(any_device(number), number);
        OK(berth_pools_create(gpu, descs, 2, pools));
        pool = pools[1];
        if (has_slices)
            add_slices(BERTH_MIB(8));
        else
            add_textures(BERTH_MIB(10), 0);
        for (int frame = 0; frame < 4; frame++)
            assert_false(defragment());
        destroy_percent(50);
        OK(berth_wait_idle(gpu, BERTH_FOREVER));
        uint64_t largest = pool_info().largest_free_range;
        run_until_at_rest(defragment);
        bool has_moved = berth_stats_get(gpu).moved_bytes;
        assert_true(pool_info().largest_free_range >= largest + has_moved);
        assert_true(pool_info().largest_free_range >= (BERTH_MIB(16) - live_footprint()) / 2);
        gathered += has_moved;
        finish();
    }
    assert_true(gathered > SEEDS / 2);
}

TEST(a_fixed_pool_holds_as_many_textures_as_their_alignment_allows) {
    berth_texture_desc desc = {.shape = square(BERTH_FORMAT_BC7_SRGB, 1024)};
    berth_pool_desc descs[] = {{"first", .size = BERTH_MIB(20) + BERTH_KIB(64)}, {"second", .size = BERTH_MIB(19)}};
    berth_pool pools[2];
    open_driver((berth_sim_desc){.driver = BERTH_SIM_DRIVER_AMD_GCN});
    OK(berth_pools_create(gpu, descs, 2, pools));
    desc.memory.pool = pool = pools[1];
    while (live_footprint() < BERTH_MIB(18))
        add_texture(desc.shape, 0);
    assert_int_equal(WHERE(gpu, items[11].handle).offset - WHERE(gpu, items[0].handle).offset, 11 * BERTH_KIB(1536));
    OK(berth_allocation_create(gpu, &(berth_allocation_desc){1, BERTH_MIB(1) / 2, .memory.pool = pool},
                               &(berth_allocation){0}));
    FAILS(berth_allocation_create(gpu, &(berth_allocation_desc){BERTH_KIB(768), BERTH_KIB(512), .memory.pool = pool},
                                  &(berth_allocation){0}),
          BERTH_ERROR_FULL, "aligned to 512");
    OK(berth_pool_destroy(gpu, pool));
    item_count = 0;
    finish();
}

static uint64_t usage(void) {
    berth_budget budget;
    OK(berth_budget_get(gpu, 0, &budget));
    return budget.usage;
}

static uint32_t count_evicted(uint32_t first_items) {
    uint32_t count = 0;
    for (uint32_t index = 0; index < first_items; index++)
        count += items[index].handle.id && WHERE(gpu, items[index].handle).evicted;
    return count;
}

TEST(compaction_over_a_budget_that_it_cannot_meet_comes_to_rest) {
    for (uint64_t number = 0; number < SEEDS / 2; number++) {
        open_varied(any_device(number), number);
        add_textures(BERTH_MIB(40), BERTH_MEMORY_MOVABLE);
        destroy_percent(number % 3 * 25);
        uint64_t reserved = pool_info().reserved_bytes;
        used_count = 0;
        OK(berth_budget_set(gpu, 0, 1));
        run_until_at_rest(update_residency);
        expect_every_move_to_have_gained(reserved);
        assert_int_equal(residency.short_bytes, usage() - 1);
        finish();
    }
}

TEST(eviction_and_restoring_come_to_rest_within_the_budget) {
    for (uint64_t number = 0; number < SEEDS; number++) {
        bool (*run_frame)(void) = number / 2 % 2 ? update_and_defragment : update_residency;
        open_varied(number % 5 == 4 ? "d3d12-tier2" : "discrete", number);
        add_textures(BERTH_MIB(32), BERTH_MEMORY_EVICTABLE);
        uint64_t budget = usage() / 2;
        used_count = 0;
        for (int frame = 0; frame < 4; frame++)
            run_frame();
        OK(berth_budget_set(gpu, 0, budget));
        run_until_at_rest(run_frame);
        /* Direct3D 12 evicts whole heaps, which have 8 MiB here. */
        uint64_t overshoot = berth_device_get(gpu)->api == BERTH_API_D3D12 ? BERTH_MIB(8) : 0;
        assert_in_range(usage(), subtract_or_zero(budget / 4 * 3, overshoot), budget);
        assert_int_equal(residency.short_bytes, 0);
        /* What is in use takes the place of what is idle. */
        used_count = item_count / 8;
        run_until_at_rest(run_frame);
        assert_true(usage() <= budget && !count_evicted(used_count));
        OK(berth_budget_set(gpu, 0, 0));
        run_until_at_rest(run_frame);
        assert_int_equal(count_evicted(item_count), 0);
        finish();
    }
}

TEST(a_working_set_over_the_budget_comes_to_rest_and_is_reported) {
    for (uint64_t number = 0; number < SEEDS / 2; number++) {
        open_varied(number % 5 == 4 ? "d3d12-tier2" : "discrete", number);
        add_textures(BERTH_MIB(8), 0);
        uint32_t resident_count = item_count;
        add_textures(BERTH_MIB(24), BERTH_MEMORY_EVICTABLE);
        used_count = (resident_count + item_count) / 2;
        OK(berth_budget_set(gpu, 0, usage() / 8));
        run_until_at_rest(update_and_defragment);
        assert_true(residency.short_bytes && !count_evicted(used_count));
        assert_int_equal(count_evicted(item_count), item_count - used_count);
        finish();
    }
}

TEST(empty_blocks_make_way_for_what_is_in_use) {
    open_driver((berth_sim_desc){0});
    add_texture(square(BERTH_FORMAT_BC7_SRGB, 1024), BERTH_MEMORY_EVICTABLE);
    OK(berth_allocation_evict(gpu, items[0].handle));
    used_count = 0;
    run_until_at_rest(update_residency);
    assert_true(count_evicted(1) && usage() == berth_stats_get(gpu).idle_bytes);
    OK(berth_budget_set(gpu, 0, usage()));
    used_count = 1;
    run_until_at_rest(update_residency);
    assert_int_equal(count_evicted(1), 0);
    finish();
}

TEST(evicting_a_tiny_texture_counts_its_padding) {
    open_driver((berth_sim_desc){.driver = BERTH_SIM_DRIVER_INTEL_XE});
    for (int index = 0; index < 1024; index++)
        add_texture((berth_texture_shape){0, BERTH_FORMAT_R8G8B8A8_UNORM, 4, 4}, BERTH_MEMORY_EVICTABLE);
    used_count = 0;
    for (int frame = 0; frame < 4; frame++)
        update_residency();
    uint64_t blocks = watch.blocks_made;
    OK(berth_budget_set(gpu, 0, BERTH_MIB(48)));
    update_residency();
    /* 15/16 of the budget holds 720 of them, and the rest need one block of host memory. */
    assert_int_equal(count_evicted(item_count), 1024 - 720);
    assert_true(!residency.short_bytes && watch.blocks_made == blocks + 1);
    run_until_at_rest(update_residency);
    assert_true(usage() <= BERTH_MIB(48) && count_evicted(item_count) == 1024 - 720);
    finish();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(textures_come_to_rest_and_every_move_releases_a_block),
        CASE(raw_allocations_come_to_rest_and_every_move_releases_a_block),
        CASE(padding_is_no_reason_to_move),
        CASE(blocks_grow_however_much_of_them_is_padding),
        CASE(a_driver_that_refuses_every_smaller_block_ends_the_attempts),
        CASE(a_block_that_is_added_for_slow_moves_is_not_emptied_in_turn),
        CASE(the_holes_that_unfinished_moves_need_stay_open),
        CASE(a_scene_that_has_changed_and_cannot_all_move_comes_to_rest),
        CASE(a_fixed_pool_is_left_alone_while_packed_and_gathers_its_holes),
        CASE(a_fixed_pool_holds_as_many_textures_as_their_alignment_allows),
        CASE(compaction_over_a_budget_that_it_cannot_meet_comes_to_rest),
        CASE(eviction_and_restoring_come_to_rest_within_the_budget),
        CASE(a_working_set_over_the_budget_comes_to_rest_and_is_reported),
        CASE(empty_blocks_make_way_for_what_is_in_use),
        CASE(evicting_a_tiny_texture_counts_its_padding),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
