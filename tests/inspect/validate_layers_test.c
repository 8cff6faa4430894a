/* berth_validate finds corrupt state in the descriptor and pressure modules, a transient heap and a streamer. */
#include "pressure/pressure.h"
#include "stream/streamer.h"
#include "support/harness/test.h"
#include "transient/heap.h"

static berth_manager *gpu;

static void expect_corrupt(const char *words) {
    FAILS(berth_validate(gpu) ? BERTH_OK : BERTH_ERROR_INVALID_ARGUMENT, BERTH_ERROR_INVALID_ARGUMENT, words);
}

static void *find_owned(uint64_t id, const owned_ops *ops) {
    owned *found;
    OK(berth__owned_find(gpu, id, ops, &found));
    return found;
}

static void expect_repaired_and_close(void) {
    assert_true(berth_validate(gpu));
    berth_destroy(gpu);
}

TEST(a_lost_slot_and_a_sampler_without_users_are_found) {
    berth_view view;
    berth_sampler sampler;
    gpu = open_sim(builtin_device("discrete"));
    OK(berth_view_create(gpu, &(berth_view_desc){0}, &view));
    OK(berth_sampler_create(gpu, &(berth_sampler_desc){0}, &sampler));
    descriptor_module *descriptors = descriptors_in(gpu);
    uint32_t *slot = &descriptors->spaces[SPACE_SHADER].slots[berth_view_index(view)];
    *slot ^= SLOT_IS_LIVE;
    expect_corrupt("a descriptor slot is lost");
    *slot ^= SLOT_IS_LIVE;
    descriptors->samplers.items[0].users--;
    expect_corrupt("a sampler's users");
    descriptors->samplers.items[0].users++;
    OK(berth_view_destroy(gpu, view));
    OK(berth_sampler_destroy(gpu, sampler));
    expect_repaired_and_close();
}

TEST(transient_resources_that_overlap_or_overhang_are_found) {
    berth_transient_heap handle;
    berth_transient resources[2];
    berth_transient_desc desc = {.buffer = {BERTH_MIB(1), BERTH_BUFFER_SHADER_WRITE}};
    gpu = open_sim(builtin_device("discrete"));
    OK(berth_transient_heap_create(gpu, &(berth_transient_heap_desc){0}, &handle));
    OK(berth_transient_declare(gpu, handle, (berth_transient_desc[]){desc, desc}, 2, resources));
    transient_heap *heap = find_owned(handle.id, &berth__transient_ops);
    heap_member *members = heap->plan.members.items;
    uint64_t offset = members[0].offset;
    members[0].offset = members[1].offset;
    expect_corrupt("share memory in the same pass");
    members[0].offset = BERTH_MIB(64);
    expect_corrupt("lies outside its memory");
    members[0].offset = offset;
    OK(berth_transient_heap_destroy(gpu, handle));
    expect_repaired_and_close();
}

static void answer_with_zeros(void *user, const berth_streamer_request *request) {
    static const uint8_t zeros[BERTH_TILE_SIZE];
    (void)user;
    OK(berth_streamer_answer(gpu, request, zeros));
    /* The streamer is in the middle of an update here, so validation must skip it. */
    assert_true(berth_validate(gpu));
}

TEST(a_miscounted_streamer_and_a_tile_out_of_its_slot_are_found) {
    berth_streamer handle;
    berth_streamed texture;
    berth_streamed_desc desc = {.shape = {0, BERTH_FORMAT_R8G8B8A8_UNORM, 512, 512}, .load = answer_with_zeros};
    gpu = open_sim(builtin_device("discrete"));
    OK(berth_streamer_create(gpu, &(berth_streamer_desc){.size = BERTH_MIB(16)}, &handle));
    OK(berth_streamed_create(gpu, handle, &desc, &texture));
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_streamed_want(gpu, handle, texture, (berth_region){0}));
    OK(berth_streamer_update(gpu, handle, NULL));
    OK(berth_frame_end(gpu, NULL));
    streamer *state = find_owned(handle.id, &berth__streamer_ops);
    state->committed.tile_bytes++;
    expect_corrupt("miscounts its memory");
    state->committed.tile_bytes--;
    state->slots.items[0]++;
    expect_corrupt("is not in its slot");
    state->slots.items[0]--;
    assert_true(berth_validate(gpu));
    OK(berth_streamer_destroy(gpu, handle));
    expect_repaired_and_close();
}

TEST(a_move_that_was_never_finished_is_found) {
    gpu = open_sim(builtin_device("discrete"));
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_residency_update(gpu, NULL, NULL));
    OK(berth_frame_end(gpu, NULL));
    pressure_module *pressure = module_state(gpu, MODULE_PRESSURE);
    pressure->copies.count++;
    expect_corrupt("never finished");
    pressure->copies.count--;
    expect_repaired_and_close();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_lost_slot_and_a_sampler_without_users_are_found),
        CASE(transient_resources_that_overlap_or_overhang_are_found),
        CASE(a_miscounted_streamer_and_a_tile_out_of_its_slot_are_found),
        CASE(a_move_that_was_never_finished_is_found),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
