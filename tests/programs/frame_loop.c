#include <berth/berth.h>

#include "check.h"

static void load(void *gpu, const berth_streamer_request *request) {
    static const uint8_t texels[BERTH_TILE_SIZE];
    MUST(berth_streamer_answer(gpu, request, texels));
}

static void draw(berth_manager *gpu, berth_transient_heap heap, berth_texture rock, berth_view view) {
    berth_transient_desc desc = {
        .texture.shape = {
            .format = BERTH_FORMAT_R8G8B8A8_UNORM, .width = 64, .height = 64, .usage = BERTH_TEXTURE_COLOR_TARGET}};
    berth_sim_work commands = {0};
    berth_sim_work *list = &commands;
    berth_recorder recorder;
    berth_transient target;
    MUST(berth_transient_declare(gpu, heap, &desc, 1, &target));
    berth_use_desc uses[] = {{.texture = target.texture, .use = BERTH_USE_COLOR_TARGET},
                             {.texture = rock, .use = BERTH_USE_SHADER_READ}};
    MUST(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, list, &recorder));
    MUST(berth_transient_enter(gpu, heap, recorder, 0));
    MUST(berth_pass(gpu, recorder, uses, 2));
    MUST(berth_sim_record_uses(gpu, list, uses, 2));
    MUST(berth_sim_record_index(gpu, list, berth_view_index(view)));
    MUST(berth_submit(gpu, &(berth_submit_desc){.lists = &list, .list_count = 1}, NULL));
}

int main(void) {
    berth_manager *gpu;
    berth_texture rock;
    berth_view view;
    berth_transient_heap heap;
    berth_streamer streamer;
    berth_streamed ground;
    berth_texture_shape shape = {.format = BERTH_FORMAT_R8G8B8A8_UNORM, .width = 512, .height = 512};
    MUST(berth_sim_create(&(berth_sim_desc){.config.frames_in_flight = 2}, &gpu));
    MUST(berth_texture_create(
        gpu, &(berth_texture_desc){.shape = shape, .memory.flags = BERTH_MEMORY_EVICTABLE | BERTH_MEMORY_ZEROED},
        &rock));
    MUST(berth_view_create(gpu, &(berth_view_desc){.texture = rock}, &view));
    MUST(berth_transient_heap_create(gpu, &(berth_transient_heap_desc){.name = "graph"}, &heap));
    MUST(berth_streamer_create(gpu, &(berth_streamer_desc){.size = BERTH_MIB(4)}, &streamer));
    MUST(berth_streamed_create(gpu, streamer, &(berth_streamed_desc){.shape = shape, .load = load, .user = gpu},
                               &ground));

    berth_frame_cursor cursor = {0};
    for (int frame = 0; frame < 8; frame++) {
        berth_frame_range constants;
        MUST(berth_frame_begin(gpu, BERTH_FOREVER));
        MUST(berth_residency_update(gpu, NULL, NULL));
        MUST(berth_defragment(gpu, NULL, NULL));
        MUST(berth_streamed_want(gpu, streamer, ground, (berth_region){.mip = 1}));
        MUST(berth_streamer_update(gpu, streamer, NULL));
        MUST(berth_frame_alloc(gpu, &cursor, sizeof frame, 0, &constants));
        memcpy(constants.pointer, &frame, sizeof frame);
        if (frame < 3)
            draw(gpu, heap, rock, view);
        if (frame == 3)
            MUST(berth_allocation_evict(gpu, berth_texture_allocation(rock)));
        MUST(berth_frame_end(gpu, NULL));
    }

    uint32_t mip;
    berth_allocation_info info;
    berth_sim_state state;
    MUST(berth_wait_idle(gpu, BERTH_FOREVER));
    MUST(berth_streamed_resident_mip(gpu, streamer, ground, 0, 0, &mip));
    MUST(berth_allocation_get(gpu, berth_texture_allocation(rock), &info));
    MUST(berth_sim_state_get(gpu, &state));
    CHECK(mip == 1 && info.evicted && !state.violations);
    MUST(berth_texture_destroy(gpu, rock));
    berth_destroy(gpu);
    return 0;
}
