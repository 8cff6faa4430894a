/* Streams the ground texture: creates it, supplies its texels and updates it each frame. */
#include "ground.h"

#include "errors.h"
#include "paint.h"

/* On a device without tiles, this holds every mip of up to 4,096 texels a side. */
#define STREAMER_SIZE BERTH_MIB(96)
/* This mip is always requested, so that the ground has a coarse texture wherever there is no feedback. */
#define BASE_MIP 5

struct ground {
    berth_manager *gpu;
    berth_streamer streamer;
    berth_streamed texture;
    ground_totals totals;
    palette *colors;
    uint8_t texels[BERTH_TILE_SIZE];
};

/* This source answers at once, so that every run is the same. A source that reads files would answer later, from its
 * thread. */
static void load(void *user, const berth_streamer_request *request) {
    ground *self = user;
    paint(self->colors, request->region, self->texels);
    must(berth_streamer_answer(self->gpu, request, self->texels));
}

ground *ground_create(berth_manager *gpu) {
    ground *self = allocate_or_exit(1, sizeof *self);
    self->gpu = gpu;
    self->colors = palette_create();
    berth_streamer_desc streamer = {.size = STREAMER_SIZE, .flags = BERTH_STREAMER_SHADER_FEEDBACK, .name = "ground"};
    berth_streamed_desc texture = {
        .shape = {.format = BERTH_FORMAT_R8G8B8A8_SRGB, .width = PAINT_SIDE, .height = PAINT_SIDE},
        .load = load,
        .user = self,
        .name = "ground"};
    must(berth_streamer_create(gpu, &streamer, &self->streamer));
    must(berth_streamed_create(gpu, self->streamer, &texture, &self->texture));
    return self;
}

void ground_destroy(ground *self) {
    must(berth_streamer_destroy(self->gpu, self->streamer));
    palette_destroy(self->colors);
    free(self);
}

void ground_update(ground *self, scene *view) {
    berth_streamer_result result;
    berth_streamer_info all;
    berth_streamed_info info;
    /* Feedback arrives three frames late. BASE_MIP is shown until then. */
    must(berth_streamed_want(self->gpu, self->streamer, self->texture, (berth_region){.mip = BASE_MIP}));
    must(berth_streamer_update(self->gpu, self->streamer, &result));
    must(berth_streamer_get(self->gpu, self->streamer, &all));
    must(berth_streamed_get(self->gpu, self->streamer, self->texture, &info));
    view->ground = (ground_views){.texture = info.view, .maps = all.maps, .feedback = all.feedback, .map = info.map};
    self->totals = (ground_totals){self->totals.streamed_bytes + result.loaded_bytes, info.is_tiled};
}

ground_totals ground_totals_of(const ground *self) {
    return self ? self->totals : (ground_totals){0};
}
