/* Gets the textures of the frame's targets from a transient heap. */
#ifndef WORLD_TARGETS_H
#define WORLD_TARGETS_H

#include "passes.h"

typedef struct target {
    berth_texture texture;
    berth_view written;
    berth_view read;
    VkExtent2D size;
} target;

/* Declares the targets. Call it in each frame, as an engine whose graph may change would. */
void targets_declare(berth_manager *gpu, berth_transient_heap heap, VkExtent2D picture, target targets[TARGET_COUNT]);

#endif
