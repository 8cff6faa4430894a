/* Creates the landscape or the model, and fills in the scene for each frame. */
#include "world.h"

#include <stdlib.h>

#include "errors.h"
#include "landscape.h"

/* The camera flies this many metres a second. A higher speed replaces chunks and tiles more often. */
#define SPEED 36.0f

bool world_create(world *self, berth_manager *gpu, berth_pool geometry, const char *path) {
    *self = (world){0};
    if (path) {
        self->model = model_load(gpu, geometry, path);
        if (!self->model)
            return false;
    } else {
        self->ground = ground_create(gpu);
        self->terrain = terrain_create(gpu, geometry);
        self->birds = birds_create(gpu, geometry);
    }
    self->view = allocate_or_exit(1, sizeof *self->view);
    return true;
}

void world_destroy(world *self) {
    if (self->model) {
        model_destroy(self->model);
    } else {
        ground_destroy(self->ground);
        terrain_destroy(self->terrain);
        birds_destroy(self->birds);
    }
    free(self->view);
}

static void fly(world *self, scene *view) {
    float distance = SPEED * view->time;
    view->eye = landscape_river(distance);
    view->eye.y = 27 + 5 * sinf(view->time * 0.5f);
    view->focus = landscape_river(distance + 130);
    view->focus.y = 23;
    view->field_of_view = glm_rad(55);
    view->shadow_radius = 170;
    ground_update(self->ground, view);
    terrain_update(self->terrain, view);
    birds_update(self->birds, view, distance);
}

const scene *world_update(world *self, uint32_t frame) {
    scene_begin(self->view, frame);
    if (self->model)
        model_update(self->model, self->view);
    else
        fly(self, self->view);
    return self->view;
}
