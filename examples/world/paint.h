/* Generates the texels of the ground, for any part of any mip: its colour in sRGB, and in alpha how squarely it faces
 * the sun. */
#ifndef WORLD_PAINT_H
#define WORLD_PAINT_H

#include <berth/berth.h>

/* The texture's top mip would take 1 GiB, far more than the streamer holds, so the texture has to be streamed. */
#define PAINT_SIDE 16384

typedef struct palette palette;

palette *palette_create(void);
void palette_destroy(palette *self);

/* Writes the texels of a region, which is at most a tile of 128 texels a side. */
void paint(palette *self, berth_region region, uint8_t *texels);

#endif
