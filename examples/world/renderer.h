/* Draws a scene through the passes of passes.c. */
#ifndef WORLD_RENDERER_H
#define WORLD_RENDERER_H

#include <berth/vulkan.h>

#include "scene.h"

#define FRAMES_IN_FLIGHT 2

typedef struct renderer renderer;

renderer *renderer_create(berth_manager *gpu, const berth_vulkan_desc *vulkan, berth_pool geometry, VkExtent2D size,
                          bool bindless);
/* The GPU must be idle. */
void renderer_destroy(renderer *self);

/* Records and submits the open frame. */
void renderer_draw(renderer *self, const scene *view);
/* Blocks until `pixels` holds the open frame's picture, as RGBA bytes. */
void renderer_read(renderer *self, uint8_t *pixels);

#endif
