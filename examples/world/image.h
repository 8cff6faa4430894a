/* Creates textures for shaders to sample. */
#ifndef WORLD_IMAGE_H
#define WORLD_IMAGE_H

#include <berth/berth.h>

typedef struct image {
    berth_texture texture;
    berth_view view;
} image;

/* Creates a texture with all mips from RGBA bytes. */
image image_create(berth_manager *gpu, const char *name, const uint8_t *texels, int width, int height, bool srgb);
/* Creates a noise texture that repeats without seams. Its channels are independent. */
image image_create_noise(berth_manager *gpu);
/* Destroys the image. Ignores an image that is all zero. */
void image_destroy(berth_manager *gpu, image old);

#endif
