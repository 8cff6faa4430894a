/* Proves on the simulated device that passes get the barriers they need, and that bad uses are refused. */
#include "support/harness/test.h"

#define USE(name) BERTH_USE_##name
#define PASS(call, ...) \
    call(gpu, recorder, (berth_use_desc[]){__VA_ARGS__}, COUNT_OF(((berth_use_desc[]){__VA_ARGS__})))

static berth_manager *gpu;
static berth_sim_work list;
static berth_recorder recorder;
static berth_texture target;
static berth_buffer mesh;

static void begin(berth_queue queue) {
    list = (berth_sim_work){0};
    OK(berth_recorder_begin(gpu, queue, &list, &recorder));
}

static void open_all(void) {
    gpu = open_sim(builtin_device("discrete"));
    berth_texture_desc desc = {{0, BERTH_FORMAT_R8G8B8A8_UNORM, 16, 16, .layers = 4, .mips = 3,
                                .usage = BERTH_TEXTURE_COLOR_TARGET | BERTH_TEXTURE_SAMPLED},
                               .name = "gbuffer"};
    OK(berth_texture_create(gpu, &desc, &target));
    OK(berth_buffer_create(
        gpu, &(berth_buffer_desc){64, BERTH_BUFFER_VERTEX | BERTH_BUFFER_SHADER_WRITE, .name = "mesh"}, &mesh));
    begin(BERTH_QUEUE_GRAPHICS);
}

static berth_status submit(berth_queue queue) {
    return berth_submit(gpu, &(berth_submit_desc){queue, 1, &(void *){&list}}, NULL);
}

static void close_all(void) {
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    OK(berth_texture_destroy(gpu, target));
    OK(berth_buffer_destroy(gpu, mesh));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    close_manager(gpu);
}

static uint64_t barriers(void) {
    berth_sim_state state;
    OK(berth_sim_state_get(gpu, &state));
    return state.barriers;
}

static berth_use_desc target_for(uint32_t use) {
    return (berth_use_desc){.texture = target, .use = use};
}

static berth_use_desc mesh_for(uint32_t use) {
    return (berth_use_desc){mesh, .use = use};
}

static void draw(berth_use_desc use) {
    OK(berth_pass(gpu, recorder, &use, 1));
    OK(berth_sim_record_uses(gpu, &list, &use, 1));
}

TEST(mips_and_layers_that_change_alike_are_one_barrier) {
    open_all();
    draw(target_for(USE(COLOR_TARGET)));
    draw((berth_use_desc){.texture = target, .use = USE(PIXEL_READ), .range = {1, 2, 1, 3}});
    assert_int_equal(barriers(), 1);
    draw((berth_use_desc){.texture = target, .use = USE(PIXEL_READ), .range = {2, 1, 2, 1}});
    assert_int_equal(barriers(), 1);
    OK(submit(BERTH_QUEUE_GRAPHICS));
    assert_int_equal(barriers(), 2);
    close_all();
}

TEST(a_pass_that_is_refused_changes_nothing) {
    open_all();
    draw(mesh_for(USE(SHADER_WRITE)));
    const struct {
        berth_use_desc use;
        const char *words;
    } cases[] = {
        {target_for(USE(SHADER_WRITE)), "texture \"gbuffer\" for SHADER_WRITE: it was not created for that"},
        {target_for(USE(PRESENT)), "not created for that"},
        {mesh_for(USE(INDEX) | USE(VERTEX)), "buffer \"mesh\" for INDEX: it was not created"},
        {mesh_for(USE(COPY_TO)), "buffer \"mesh\" for COPY_TO: the same pass has it for reading"},
        {target_for(USE(COPY_FROM) | USE(PIXEL_READ)), "do not go together"},
        {target_for(0), "its use is 0"},
        {{.texture = target, .use = USE(PIXEL_READ), BERTH_USE_DISCARD}, "only a write"},
        {{.texture = target, .use = USE(PIXEL_READ), .range = {2, 2}}, "\"gbuffer\": it has 3 and 4"},
        {{.texture = target, .use = USE(PIXEL_READ), .range = {.layer = 4}}, "it has 3 and 4"},
        {{mesh, target, .use = USE(PIXEL_READ)}, "has to name one"},
    };
    for (size_t index = 0; index < COUNT_OF(cases); index++)
        FAILS(PASS(berth_pass, mesh_for(USE(VERTEX)), cases[index].use), BERTH_ERROR_INVALID_ARGUMENT,
              cases[index].words);
    assert_int_equal(barriers(), 0);
    draw(mesh_for(USE(VERTEX)));
    assert_int_equal(barriers(), 1);
    FAILS(PASS(berth_pass, mesh_for(USE(VERTEX)), mesh_for(USE(SHADER_WRITE))), BERTH_ERROR_INVALID_ARGUMENT,
          "same pass");
    FAILS(PASS(berth_pass, {.texture = {mesh.id}, .use = USE(VERTEX)}), BERTH_ERROR_INVALID_HANDLE, "of type buffer");
    FAILS(submit(BERTH_QUEUE_COPY), BERTH_ERROR_INVALID_ARGUMENT, "recorded for another queue");
    FAILS(berth_recorder_begin(gpu, 0, &list, &(berth_recorder){0}), BERTH_ERROR_INVALID_ARGUMENT, "has a recorder");
    OK(submit(BERTH_QUEUE_GRAPHICS));
    FAILS(PASS(berth_pass, mesh_for(USE(VERTEX))), BERTH_ERROR_INVALID_HANDLE, "its list was submitted");
    begin(BERTH_QUEUE_COMPUTE);
    FAILS(PASS(berth_pass, target_for(USE(COLOR_TARGET))), BERTH_ERROR_INVALID_ARGUMENT, "that queue cannot do it");
    OK(berth_recorder_cancel(gpu, recorder));
    FAILS(berth_recorder_cancel(gpu, recorder), BERTH_ERROR_INVALID_HANDLE, "stale");
    close_all();
}

TEST(a_redundant_use_of_a_destroyed_resource_is_still_refused) {
    open_all();
    berth_buffer gone;
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){64, BERTH_BUFFER_VERTEX}, &gone));
    OK(PASS(berth_pass, {gone, .use = USE(VERTEX)}));
    OK(berth_buffer_destroy(gpu, gone));
    FAILS(PASS(berth_pass, {gone, .use = USE(VERTEX)}), BERTH_ERROR_INVALID_HANDLE, "stale");
    FAILS(submit(BERTH_QUEUE_GRAPHICS), BERTH_ERROR_INVALID_ARGUMENT, "was destroyed");
    close_all();
}

TEST(a_late_list_may_use_only_what_the_open_frame_has_destroyed) {
    for (int round = 0; round < 4; round++) {
        bool is_too_early = round % 2;
        berth_buffer gone, other;
        berth_pool pool;
        open_all();
        OK(berth_pool_create(gpu, &(berth_pool_desc){"slices", .size = 4096, .buffer_usage = BERTH_BUFFER_VERTEX},
                             &pool));
        OK(berth_buffer_create(gpu, &(berth_buffer_desc){64, BERTH_BUFFER_VERTEX}, &other));
        OK(round < 2 ? berth_buffer_create(gpu, &(berth_buffer_desc){64, BERTH_BUFFER_VERTEX}, &gone)
                     : berth_slice_create(gpu, &(berth_slice_desc){pool, 64, BERTH_BUFFER_VERTEX}, &gone));
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(PASS(berth_pass, {gone, .use = USE(VERTEX)}));
        OK(is_too_early ? berth_buffer_destroy(gpu, gone) : BERTH_OK);
        OK(berth_frame_end(gpu, NULL));
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_buffer_destroy(gpu, other));
        OK(is_too_early ? BERTH_OK : berth_buffer_destroy(gpu, gone));
        if (is_too_early)
            FAILS(submit(BERTH_QUEUE_GRAPHICS), BERTH_ERROR_INVALID_ARGUMENT, "was destroyed");
        else
            OK(submit(BERTH_QUEUE_GRAPHICS));
        OK(berth_pool_destroy(gpu, pool));
        OK(berth_frame_end(gpu, NULL));
        close_all();
    }
}

TEST(a_list_may_not_use_what_a_wait_between_frames_has_freed) {
    berth_buffer gone;
    open_all();
    OK(berth_recorder_cancel(gpu, recorder));
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_frame_end(gpu, NULL));
    begin(BERTH_QUEUE_GRAPHICS);
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){64, BERTH_BUFFER_VERTEX}, &gone));
    OK(PASS(berth_pass, {gone, .use = USE(VERTEX)}));
    OK(berth_buffer_destroy(gpu, gone));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    FAILS(submit(BERTH_QUEUE_GRAPHICS), BERTH_ERROR_INVALID_ARGUMENT, "was destroyed");
    close_all();
}

TEST(a_late_list_may_not_use_frame_memory) {
    berth_frame_range range;
    open_all();
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_frame_alloc(gpu, &(berth_frame_cursor){0}, 64, 0, &range));
    OK(PASS(berth_pass, {range.buffer, .use = USE(VERTEX)}));
    OK(berth_frame_end(gpu, NULL));
    FAILS(submit(BERTH_QUEUE_GRAPHICS), BERTH_ERROR_INVALID_ARGUMENT, "its frame has ended");
    close_all();
}

TEST(a_recorder_is_not_the_engines_between_the_steps_of_a_submission) {
    berth_submission prepared;
    open_all();
    FAILS(PASS(berth_pass, mesh_for(USE(COPY_FROM)), mesh_for(USE(COPY_TO))), BERTH_ERROR_INVALID_ARGUMENT,
          "has it for reading");
    OK(berth_submit_prepare(gpu, &(berth_submit_desc){0, 1, &(void *){&list}}, &prepared));
    FAILS(PASS(berth_pass, mesh_for(USE(VERTEX))), BERTH_ERROR_INVALID_HANDLE, "prepared");
    FAILS(berth_recorder_cancel(gpu, recorder), BERTH_ERROR_INVALID_HANDLE, "prepared");
    OK(berth_submit_cancel(gpu, &prepared));
    OK(berth_recorder_cancel(gpu, recorder));
    close_all();
}

TEST(nothing_else_may_use_what_is_in_the_middle_of_a_split_barrier) {
    open_all();
    draw(target_for(USE(COLOR_TARGET)));
    OK(PASS(berth_pass_ahead, target_for(USE(PIXEL_READ))));
    FAILS(PASS(berth_pass, target_for(USE(COLOR_TARGET))), BERTH_ERROR_INVALID_ARGUMENT,
          "\"gbuffer\" for COLOR_TARGET: it is in the middle of a split barrier to PIXEL_READ");
    FAILS(PASS(berth_assume, target_for(USE(COPY_TO))), BERTH_ERROR_INVALID_ARGUMENT, "middle of a split");
    FAILS(submit(BERTH_QUEUE_GRAPHICS), BERTH_ERROR_INVALID_ARGUMENT, "ends in the middle of a split barrier");
    draw(mesh_for(USE(SHADER_WRITE)));
    draw(target_for(USE(PIXEL_READ)));
    OK(submit(BERTH_QUEUE_GRAPHICS));
    close_all();
}

TEST(handing_over_saves_a_submission) {
    for (int hands_over = 0; hands_over < 2; hands_over++) {
        open_all();
        draw(target_for(USE(COLOR_TARGET)));
        if (hands_over) {
            OK(berth_hand_over(gpu, recorder, BERTH_QUEUE_COMPUTE, (berth_use_desc[]){target_for(USE(SHADER_READ))},
                               1));
            FAILS(PASS(berth_pass, target_for(USE(PIXEL_READ))), BERTH_ERROR_INVALID_ARGUMENT, "handed over");
        }
        OK(submit(BERTH_QUEUE_GRAPHICS));
        begin(BERTH_QUEUE_COMPUTE);
        draw(target_for(USE(NON_PIXEL_READ)));
        watch.calls[BERTH_DRIVER_SUBMIT] = 0;
        OK(submit(BERTH_QUEUE_COMPUTE));
        assert_int_equal(watch.calls[BERTH_DRIVER_SUBMIT], 2 - hands_over);
        close_all();
    }
}

TEST(queues_read_a_buffer_without_waiting_for_each_other) {
    open_all();
    draw(mesh_for(USE(VERTEX)));
    OK(submit(BERTH_QUEUE_GRAPHICS));
    for (int writes = 0; writes < 2; writes++) {
        berth_submission own;
        begin(BERTH_QUEUE_COPY);
        draw(mesh_for(writes ? USE(COPY_TO) : USE(COPY_FROM)));
        OK(berth_submit_prepare(gpu, &(berth_submit_desc){BERTH_QUEUE_COPY, 1, &(void *){&list}}, &own));
        assert_int_equal(own.wait_count, writes);
        FAILS(berth_sim_submit(gpu, &(berth_submission){.wait_count = 9}), BERTH_ERROR_INVALID_ARGUMENT, "9 waits");
        OK(berth_sim_submit(gpu, &own));
        OK(berth_submit_commit(gpu, &own));
    }
    close_all();
}

/* The device is told nothing, so it sees Berth take the engine's word. */
TEST(berth_goes_on_from_the_state_that_it_is_told) {
    for (int in_list = 0; in_list < 2; in_list++) {
        open_all();
        berth_use_desc told = target_for(USE(PIXEL_READ));
        OK(berth_assume(gpu, in_list ? recorder : (berth_recorder){0}, &told, 1));
        OK(PASS(berth_pass, told));
        OK(submit(BERTH_QUEUE_GRAPHICS));
        assert_int_equal(barriers(), 0);
        begin(BERTH_QUEUE_GRAPHICS);
        OK(PASS(berth_pass, target_for(USE(COLOR_TARGET))));
        OK(submit(BERTH_QUEUE_GRAPHICS));
        close_all();
        assert_non_null(strstr(watch.said, "first state is not the true one"));
        watch.violations = 0;
    }
}

TEST(on_vulkan_any_queue_may_write_a_texture_that_is_said_to_be_undefined) {
    char bytes[4];
    berth_use_desc use = {0};
    open_all();
    OK(berth_texture_create(gpu, &(berth_texture_desc){{0, BERTH_FORMAT_R8_UNORM, 4}, .data = "old", .data_size = 4},
                            &use.texture));
    OK(berth_assume(gpu, (berth_recorder){0}, &use, 1));
    OK(berth_texture_write(gpu, use.texture, 0, 0, "new", 4));
    OK(berth_texture_read(gpu, use.texture, 0, 0, bytes, 4));
    assert_string_equal(bytes, "new");
    OK(berth_texture_destroy(gpu, use.texture));
    close_all();
}

static void expect_hazard(const char *words) {
    close_all();
    assert_non_null(strstr(watch.said, words));
    watch.violations = 0;
    watch.said[0] = '\0';
}

TEST(the_device_reports_work_that_berth_was_not_told_of) {
    static const struct {
        uint32_t told, untold;
        berth_queue queue;
        const char *words;
    } cases[] = {{USE(SHADER_WRITE), USE(VERTEX), BERTH_QUEUE_GRAPHICS, "races with an earlier write"},
                 {USE(VERTEX), USE(SHADER_WRITE), BERTH_QUEUE_GRAPHICS, "races with an earlier read"},
                 {USE(SHADER_WRITE), USE(COPY_FROM), BERTH_QUEUE_COPY, "races with an earlier write"}};
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        open_all();
        draw(mesh_for(cases[index].told));
        OK(submit(BERTH_QUEUE_GRAPHICS));
        OK(berth_sim_record_uses(gpu, &list, (berth_use_desc[]){mesh_for(cases[index].untold)}, 1));
        OK(submit(cases[index].queue));
        expect_hazard(cases[index].words);
    }
    open_all();
    draw(target_for(USE(COLOR_TARGET)));
    OK(berth_sim_record_uses(gpu, &list, (berth_use_desc[]){target_for(USE(PIXEL_READ))}, 1));
    OK(submit(BERTH_QUEUE_GRAPHICS));
    expect_hazard("not in the state for its use");
}

static void survive_a_failure(uint64_t *failure_at, const uint64_t *count, uint64_t nth) {
    open_all();
    *failure_at = *count + nth;
    for (int step = 0; step < 4; step++) {
        berth_queue queue = step % 2 ? BERTH_QUEUE_COMPUTE : BERTH_QUEUE_GRAPHICS;
        berth_use_desc uses[] = {target_for(step % 2 ? USE(NON_PIXEL_READ) : USE(COLOR_TARGET)),
                                 mesh_for(USE(SHADER_WRITE))};
        if (step)
            EVENTUALLY(berth_recorder_begin(gpu, queue, &list, &recorder));
        for (int pass = 0; pass < 2; pass++) {
            EVENTUALLY(berth_pass_ahead(gpu, recorder, uses, 2));
            EVENTUALLY(berth_pass(gpu, recorder, uses, 2));
            OK(berth_sim_record_uses(gpu, &list, uses, 2));
        }
        EVENTUALLY(submit(queue));
    }
    *failure_at = *count > *failure_at ? 0 : NEVER;
    close_all();
}

TEST(any_allocation_or_driver_call_of_a_pass_may_fail) {
    fail_each_in_turn(survive_a_failure, 10);
}

TEST(berth_has_a_recorder_of_its_own_when_the_engine_has_all_of_its) {
    static berth_sim_work works[1025];
    berth_manager *full = open_sim(builtin_device("discrete"));
    berth_buffer buffer;
    berth_sim_work *first = works;
    uint8_t seen[4];
    for (int index = 0; index < 1024; index++)
        OK(berth_recorder_begin(full, BERTH_QUEUE_GRAPHICS, &works[index], &(berth_recorder){0}));
    OK(berth_buffer_create(full, &(berth_buffer_desc){4, .data = "abcd"}, &buffer));
    OK(berth_buffer_read(full, buffer, 0, seen, 4));
    assert_memory_equal(seen, "abcd", 4);
    FAILS(berth_recorder_begin(full, BERTH_QUEUE_GRAPHICS, &works[1024], &(berth_recorder){0}), BERTH_ERROR_LIMIT,
          "1024 recorders");
    OK(berth_submit(full, &(berth_submit_desc){.list_count = 1, &first}, NULL));
    OK(berth_recorder_begin(full, BERTH_QUEUE_GRAPHICS, &works[1024], &(berth_recorder){0}));
    berth_destroy(full);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(mips_and_layers_that_change_alike_are_one_barrier),
        CASE(a_pass_that_is_refused_changes_nothing),
        CASE(a_redundant_use_of_a_destroyed_resource_is_still_refused),
        CASE(a_late_list_may_use_only_what_the_open_frame_has_destroyed),
        CASE(a_list_may_not_use_what_a_wait_between_frames_has_freed),
        CASE(a_late_list_may_not_use_frame_memory),
        CASE(a_recorder_is_not_the_engines_between_the_steps_of_a_submission),
        CASE(nothing_else_may_use_what_is_in_the_middle_of_a_split_barrier),
        CASE(handing_over_saves_a_submission),
        CASE(queues_read_a_buffer_without_waiting_for_each_other),
        CASE(berth_goes_on_from_the_state_that_it_is_told),
        CASE(on_vulkan_any_queue_may_write_a_texture_that_is_said_to_be_undefined),
        CASE(the_device_reports_work_that_berth_was_not_told_of),
        CASE(any_allocation_or_driver_call_of_a_pass_may_fail),
        CASE(berth_has_a_recorder_of_its_own_when_the_engine_has_all_of_its),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
