/* Declares how shaders reach resources, and must match shaders/bindings.glsl. Set 0 is a table of the pass's constants,
 * inputs and buffers. Set 1 is Berth's bindless set, with a draw's indices in push constants. Without bindless, set 1
 * is a table for each draw. */
#ifndef WORLD_BINDINGS_H
#define WORLD_BINDINGS_H

#include <berth/vulkan.h>

#include "camera.h"

/* No pass samples more than two targets. */
#define PASS_READS 2

/* The inputs that follow the constants in a pass's table: PASS_READS textures, and then buffers. */
enum input {
    INPUT_INSTANCES = PASS_READS,
    INPUT_MAPS,
    INPUT_FEEDBACK,
    INPUT_COUNT,
};

enum slot {
    SLOT_NOISE,
    SLOT_MATERIAL,
    SLOT_REPEAT = SLOT_MATERIAL + MATERIAL_TEXTURES,
    SLOT_CLAMP,
    SLOT_COMPARE,
    SLOT_COUNT,
};

typedef struct bindings {
    berth_manager *gpu;
    bool bindless;
    VkPipelineLayout layout;
} bindings;

bindings bindings_create(berth_manager *gpu, VkDevice device, bool bindless);
void bindings_destroy(const bindings *self, VkDevice device);

void bind_pass(const bindings *self, VkCommandBuffer commands, berth_frame_cursor *cursor, const camera *constants,
               const berth_view inputs[INPUT_COUNT]);
void bind_draw(const bindings *self, VkCommandBuffer commands, const berth_table_entry slots[SLOT_COUNT]);

#endif
