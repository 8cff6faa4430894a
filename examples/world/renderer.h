/* Draws a scene through the passes of passes.c. */
#ifndef WORLD_RENDERER_H
#define WORLD_RENDERER_H

#include <berth/vulkan.h>

#include "scene.h"

#define FRAMES_IN_FLIGHT 2

typedef struct renderer renderer;

renderer *renderer_create(berth_manager *gpu, const berth_vulkan_desc *vulkan, berth_pool geometry,
                          berth_transient_heap heap, VkExtent2D size, bool bindless);
/* The GPU must be idle. */
void renderer_destroy(renderer *self);

/* Records and submits the open frame. Unless it is null, `pixels` gets the picture, as RGBA bytes, by the ticket. */
berth_ticket renderer_draw(renderer *self, const scene *view, uint8_t *pixels);

#endif
