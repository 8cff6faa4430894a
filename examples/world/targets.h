/* The textures behind the frame's targets. */
#ifndef WORLD_TARGETS_H
#define WORLD_TARGETS_H

#include "passes.h"

typedef struct target {
    berth_texture texture;
    berth_view written;
    berth_view read;
    VkExtent2D size;
} target;

void targets_create(berth_manager *gpu, VkExtent2D picture, target targets[TARGET_COUNT]);
void targets_destroy(berth_manager *gpu, target targets[TARGET_COUNT]);

#endif
