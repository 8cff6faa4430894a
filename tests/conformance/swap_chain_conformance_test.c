/* Proves that an engine can release a back buffer, as it must before it resizes its swap chain. */
#include "backend/d3d12/d3d12_backend.h"

#include "descriptor/descriptors.h"
#include "support/engine/engine_list.h"

#define BYTES_COPIED 256

static const berth_texture_desc back_buffer_desc = {
    {0, BERTH_FORMAT_R8G8B8A8_UNORM, 256, 256, .usage = BERTH_TEXTURE_COLOR_TARGET | BERTH_TEXTURE_SAMPLED},
    .name = "back buffer"};

/* A second manager stands for the swap chain. */
typedef struct swap_chain {
    berth_manager *owner;
    berth_texture image;
} swap_chain;

static swap_chain make_swap_chain(void) {
    swap_chain made;
    OK(target_create((berth_config){0}, &made.owner));
    OK(berth_texture_create(made.owner, &back_buffer_desc, &made.image));
    return made;
}

static void destroy_swap_chain(swap_chain chain) {
    OK(berth_texture_destroy(chain.owner, chain.image));
    close_manager(chain.owner);
}

/* The simulated device imports nothing, but a reserved texture has no memory of Berth's either. */
static berth_status import(berth_manager *gpu, swap_chain chain, berth_texture *texture) {
    if (target_fixture()->backend == FIXTURE_BACKEND_SIM)
        return berth_texture_reserve(gpu, &back_buffer_desc, texture);
    if (target_fixture()->backend == FIXTURE_BACKEND_D3D12)
        return berth_d3d12_texture_import(gpu, berth_d3d12_texture(chain.owner, chain.image), "back buffer", texture);
    return berth_vulkan_texture_import(gpu, berth_vulkan_texture(chain.owner, chain.image), &back_buffer_desc, texture);
}

/* Only Direct3D 12 counts them. */
static ULONG references_to(swap_chain chain) {
    void *native =
        target_fixture()->backend == FIXTURE_BACKEND_D3D12 ? berth_d3d12_texture(chain.owner, chain.image) : NULL;
    com_hold(native);
    return com_release(native);
}

static uint32_t native_views(const berth_manager *gpu) {
    const descriptor_module *all = descriptors_in(gpu);
    uint32_t count = all->replaced.count;
    for (slot_space space = 0; space < SPACE_SAMPLER; space++)
        for (uint32_t index = 0; index < all->spaces[space].touched; index++)
            count += slot_is_filled(&all->spaces[space], index);
    return count;
}

/* One stays, one is replaced and one is destroyed, so two descriptors wait for the frame. */
static berth_view make_views(berth_manager *gpu, berth_texture texture) {
    berth_view_desc target = {.texture = texture, .use = BERTH_USE_COLOR_TARGET};
    berth_view views[2];
    OK(berth_view_create(gpu, &target, &views[0]));
    OK(berth_view_replace(gpu, views[0], &target));
    OK(berth_view_create(gpu, &(berth_view_desc){.texture = texture, .flags = BERTH_VIEW_TABLES_ONLY}, &views[1]));
    OK(berth_view_destroy(gpu, views[1]));
    return views[0];
}

static void draw_to(berth_manager *gpu, engine_list *list, berth_texture texture) {
    berth_use_desc use = {.texture = texture, .use = BERTH_USE_COLOR_TARGET, .flags = BERTH_USE_DISCARD};
    berth_recorder recorder;
    engine_list_begin(list, BERTH_QUEUE_GRAPHICS);
    OK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, list->native, &recorder));
    OK(berth_pass(gpu, recorder, &use, 1));
    engine_list_end(list);
}

static berth_status submit(berth_manager *gpu, engine_list *list, berth_ticket *ticket) {
    return berth_submit(gpu, &(berth_submit_desc){0, 1, &list->native}, ticket);
}

static berth_manager *open_or_skip(void) {
    berth_manager *gpu = target_open(watched_config());
    if (target_fixture()->backend == FIXTURE_BACKEND_SIM && !berth_device_get(gpu)->tiles) {
        target_close();
        skip();
    }
    return gpu;
}

TEST(a_back_buffer_goes_inside_a_frame_and_all_else_lasts) {
    berth_manager *gpu = open_or_skip();
    swap_chain chain = make_swap_chain();
    ULONG references = references_to(chain);
    uint8_t bytes[BYTES_COPIED];
    berth_texture back_buffer;
    berth_texture other;
    berth_buffer buffers[2];
    engine_list lists[2];
    berth_ticket drawn;
    memset(bytes, 7, sizeof bytes);
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(import(gpu, chain, &back_buffer));
    berth_view view = make_views(gpu, back_buffer);
    draw_to(gpu, &lists[0], back_buffer);
    OK(submit(gpu, &lists[0], &drawn));

    OK(berth_texture_create(gpu, &back_buffer_desc, &other));
    make_views(gpu, other);
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){BYTES_COPIED, .data = bytes}, &buffers[0]));
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){BYTES_COPIED}, &buffers[1]));
    engine_list_copy(&lists[1], BERTH_QUEUE_GRAPHICS, (buffer_place){buffers[0]}, (buffer_place){buffers[1]},
                     BYTES_COPIED);
    OK(berth_buffer_destroy(gpu, buffers[0]));
    FAILS(berth_texture_destroy_now(gpu, other), BERTH_ERROR_INVALID_ARGUMENT, "not imported");
    OK(berth_texture_destroy(gpu, other));
    assert_int_equal(native_views(gpu), 6);

    OK(berth_texture_destroy_now(gpu, back_buffer));
    OK(berth_ticket_wait(gpu, drawn, 0));
    assert_int_equal(references_to(chain), references);
    assert_int_equal(native_views(gpu), 3);
    assert_int_equal(berth_stats_get(gpu).allocations, 3);
    FAILS(berth_view_destroy(gpu, view), BERTH_ERROR_INVALID_HANDLE, "stale");
    FAILS(berth_texture_destroy_now(gpu, back_buffer), BERTH_ERROR_INVALID_HANDLE, "stale");
    destroy_swap_chain(chain);

    OK(submit(gpu, &lists[1], NULL));
    memset(bytes, 0, sizeof bytes);
    OK(berth_buffer_read(gpu, buffers[1], 0, bytes, sizeof bytes));
    expect_all_bytes(bytes, sizeof bytes, 7);
    OK(berth_buffer_destroy(gpu, buffers[1]));
    OK(berth_frame_end(gpu, NULL));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    assert_int_equal(native_views(gpu), 0);
    engine_list_free(&lists[0]);
    engine_list_free(&lists[1]);
    target_close();
}

TEST(a_failed_wait_keeps_the_back_buffer_and_a_late_list_is_refused) {
    berth_manager *gpu = open_or_skip();
    swap_chain chain = make_swap_chain();
    berth_texture back_buffer;
    engine_list list;
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(import(gpu, chain, &back_buffer));
    watch.failures_left[BERTH_DRIVER_WAIT] = 1;
    FAILS(berth_texture_destroy_now(gpu, back_buffer), watch.failure, "wait for");
    draw_to(gpu, &list, back_buffer);
    OK(berth_texture_destroy_now(gpu, back_buffer));
    FAILS(submit(gpu, &list, NULL), BERTH_ERROR_INVALID_ARGUMENT, "destroyed");
    if (target_fixture()->backend == FIXTURE_BACKEND_SIM)
        OK(berth_sim_record_cancel(gpu, &list.work));
    engine_list_free(&list);
    destroy_swap_chain(chain);
    target_close();
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        CASE(a_back_buffer_goes_inside_a_frame_and_all_else_lasts),
        CASE(a_failed_wait_keeps_the_back_buffer_and_a_late_list_is_refused),
    };
    target_choose(count > 1 ? arguments[1] : "discrete");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
