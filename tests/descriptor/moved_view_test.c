/* Proves that views and tables stay valid when their resources move. A callback that comes while the copy is being
 * submitted stands for another thread. */
#include "support/contents/stock.h"
#include "support/contents/views.h"

#define SLICES 96
#define POOL_SIZE BERTH_KIB(512)
#define USAGE (BERTH_BUFFER_SHADER_READ | BERTH_BUFFER_SHADER_WRITE | BERTH_BUFFER_CONSTANT)

static berth_manager *gpu;
static berth_pool scene;
static void (*during_submission)(void);

static berth_status interrupt(void *user, const berth_driver_call *call) {
    void (*action)(void) = call->op == BERTH_DRIVER_SUBMIT ? during_submission : NULL;
    (void)user;
    if (action) {
        during_submission = NULL;
        action();
    }
    return BERTH_OK;
}

static void open_on(const char *name) {
    berth_device_info device = builtin_device(name);
    berth_config config = watched_config();
    config.on_driver_call = interrupt;
    OK(berth_sim_create(&(berth_sim_desc){&device, config}, &gpu));
    OK(berth_pool_create(
        gpu, &(berth_pool_desc){"scene", .size = POOL_SIZE, .buffer_usage = USAGE, .flags = BERTH_MEMORY_MOVABLE},
        &scene));
}

static void finish(void) {
    OK(berth_pool_destroy(gpu, scene));
    if (berth_frame_number(gpu))
        OK(berth_frame_end(gpu, NULL));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
}

static berth_buffer make_slice(uint64_t size) {
    berth_buffer made;
    OK(berth_slice_create(gpu, &(berth_slice_desc){scene, size}, &made));
    return made;
}

static uint64_t offset_of(berth_buffer slice) {
    berth_buffer_info info;
    OK(berth_buffer_get(gpu, slice, &info));
    return info.offset;
}

static uint32_t defragment(void) {
    berth_defragment_result done;
    OK(berth_defragment(gpu, NULL, &done));
    return done.moves;
}

static void run_frames(int count) {
    for (int frame = 0; frame < count; frame++) {
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        defragment();
        OK(berth_frame_end(gpu, NULL));
    }
}

typedef struct viewed {
    stocked item;
    uint64_t alignment;
    uint64_t first_offset;
    berth_view_desc desc;
    berth_view view;
} viewed;

/* The slice promises no alignment for its view, so this takes the first kind and offset that happen to suit. */
static void view_by_luck(viewed *self, uint64_t *seed) {
    static const berth_view_desc kinds[] = {{.stride = 48},
                                            {.stride = 20, .use = BERTH_USE_SHADER_WRITE},
                                            {.format = BERTH_FORMAT_R32G32B32A32_SFLOAT},
                                            {.use = BERTH_USE_CONSTANT},
                                            {.flags = BERTH_VIEW_BYTE_ADDRESS}};
    uint64_t first = random_below(seed, COUNT_OF(kinds));
    bool may_skew = !random_below(seed, 8);
    for (uint64_t index = 0; index < COUNT_OF(kinds) && !self->view.id; index++) {
        self->desc = kinds[(first + index) % COUNT_OF(kinds)];
        self->desc.buffer = self->item.buffer;
        self->desc.size = self->desc.stride ? self->desc.stride : 256;
        while (berth_view_create(gpu, &self->desc, &self->view) != BERTH_OK && may_skew && self->desc.offset < 768)
            self->desc.offset += 4;
    }
}

static viewed make_viewed(uint64_t *seed) {
    static const uint64_t alignments[] = {4, 4, 12, 28, 256};
    viewed made = {.alignment = alignments[random_below(seed, COUNT_OF(alignments))]};
    uint64_t size = 1024 + (4ULL << 2 * random_below(seed, 4)) * random_below(seed, 16);
    made.item.model = (texel_model){.bytes = random_bytes(seed, size), .size = size};
    OK(berth_slice_create(gpu,
                          &(berth_slice_desc){scene, size, .alignment = made.alignment, .data = made.item.model.bytes},
                          &made.item.buffer));
    made.first_offset = offset_of(made.item.buffer);
    view_by_luck(&made, seed);
    return made;
}

/* Returns how many slices with views have moved. */
static uint32_t compact_and_grow(const char *device, uint64_t seed) {
    static viewed all[SLICES];
    uint32_t moved = 0;
    open_on(device);
    /* Only a pool whose free room is mostly holes is compacted. */
    make_slice(POOL_SIZE - SLICES * BERTH_KIB(2));
    for (int index = 0; index < SLICES; index++)
        all[index] = make_viewed(&seed);
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    for (int index = 0; index < SLICES; index++)
        if (random_below(&seed, 3) && index < SLICES * 3 / 4)
            stock_destroy(gpu, &all[index].item);
    run_frames(8);
    OK(berth_pool_grow(gpu, scene, 2 * POOL_SIZE));
    run_frames(8);
    for (viewed *each = all; each < all + SLICES; each++) {
        if (!each->item.buffer.id)
            continue;
        assert_int_equal(offset_of(each->item.buffer) % each->alignment, 0);
        if (each->view.id) {
            expect_view_in_place(gpu, each->view, &each->desc);
            OK(berth_view_create(gpu, &each->desc, &(berth_view){0}));
            moved += offset_of(each->item.buffer) != each->first_offset;
        }
        stock_expect_intact(gpu, &each->item);
        stock_destroy(gpu, &each->item);
    }
    finish();
    return moved;
}

TEST(a_slice_moves_only_to_where_its_views_are_aligned) {
    static const char *const devices[] = {"discrete", "mobile", "d3d12-tier2"};
    for (size_t index = 0; index < COUNT_OF(devices); index++) {
        uint32_t moved = 0;
        for (uint64_t seed = 0; seed < 4; seed++)
            moved += compact_and_grow(devices[index], seed << 32);
        assert_true(moved >= 16);
    }
}

/* A slice at a multiple of 48 and of 256, with a large hole below it that starts at neither. */
static berth_buffer slice_over_a_hole(void) {
    make_slice(64);
    berth_buffer hole = make_slice(768 * 256 - 64);
    berth_buffer slice = make_slice(768);
    OK(berth_buffer_destroy(gpu, hole));
    return slice;
}

static berth_table_entry entry;
static berth_view_desc structured;

static void make_view(void) {
    OK(berth_view_create(gpu, &structured, &entry.view));
}

static void make_table(void) {
    OK(berth_table_create(gpu, &entry, 1, &(berth_table){0}));
}

TEST(a_view_that_is_made_during_a_move_keeps_its_alignment) {
    open_on("d3d12-tier2");
    structured = (berth_view_desc){slice_over_a_hole(), .stride = 48};
    entry = (berth_table_entry){0};
    during_submission = make_view;
    run_frames(20);
    assert_int_equal(offset_of(structured.buffer), 96);
    expect_view_in_place(gpu, entry.view, &structured);
    finish();
}

TEST(constants_in_a_table_stay_for_the_frame_and_stay_aligned) {
    open_on("d3d12-tier2");
    entry = (berth_table_entry){.constants = slice_over_a_hole()};
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    make_table();
    assert_int_equal(defragment(), 0);
    OK(berth_frame_end(gpu, NULL));
    run_frames(20);
    assert_int_equal(offset_of(entry.constants), 256);
    finish();
}

TEST(a_table_that_is_made_during_a_move_or_growth_stops_it) {
    for (int grows = 0; grows < 2; grows++) {
        open_on("discrete");
        structured = (berth_view_desc){slice_over_a_hole(), .stride = 48};
        entry = (berth_table_entry){0};
        make_view();
        berth_allocation_info before = WHERE(gpu, structured.buffer);
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        during_submission = make_table;
        if (grows)
            FAILS(berth_pool_grow(gpu, scene, 2 * POOL_SIZE), BERTH_ERROR_INVALID_ARGUMENT, "descriptors lead to");
        else
            assert_int_equal(defragment(), 0);
        berth_allocation_info after = WHERE(gpu, structured.buffer);
        assert_true(!during_submission && after.block == before.block && after.offset == before.offset);
        finish();
    }
}

TEST(the_cpu_writes_over_a_moved_slice_only_after_its_bytes_have_come) {
    for (int zeroes = 0; zeroes < 2; zeroes++) {
        uint8_t bytes[768];
        berth_buffer placed;
        void *mapped;
        open_on("mobile");
        berth_buffer slice = slice_over_a_hole();
        OK(berth_view_create(gpu, &(berth_view_desc){slice, .use = BERTH_USE_CONSTANT}, &(berth_view){0}));
        OK(berth_buffer_write(gpu, slice, 0, memset(bytes, 1, sizeof bytes), sizeof bytes));
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        assert_int_equal(defragment(), 1);
        berth_buffer_desc desc = {256, .memory.flags = zeroes ? BERTH_MEMORY_ZEROED : 0};
        uint64_t start = (0 - WHERE(gpu, slice).offset) % 256;
        OK(berth_buffer_place(gpu, &desc, berth_buffer_allocation(slice), start, &placed));
        if (!zeroes) {
            OK(berth_allocation_map(gpu, berth_buffer_allocation(placed), &mapped));
            memset(mapped, 0, 256);
            OK(berth_allocation_flush(gpu, berth_buffer_allocation(placed), 0, 256));
        }
        OK(berth_buffer_read(gpu, placed, 0, bytes, 256));
        expect_all_bytes(bytes, 256, 0);
        finish();
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_slice_moves_only_to_where_its_views_are_aligned),
        CASE(a_view_that_is_made_during_a_move_keeps_its_alignment),
        CASE(constants_in_a_table_stay_for_the_frame_and_stay_aligned),
        CASE(a_table_that_is_made_during_a_move_or_growth_stops_it),
        CASE(the_cpu_writes_over_a_moved_slice_only_after_its_bytes_have_come),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
