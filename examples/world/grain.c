/* Generates the repeating detail pattern of the ground, and its mips. */
#include "grain.h"

#include <stb/stb_perlin.h>
#include <stddef.h>

#include "errors.h"
#include "landscape.h"

/* This many stones are scattered over one repeat of the pattern. The number only affects the look. */
#define STONES 260

static float noise(uint32_t x, uint32_t y, int period) {
    float scale = (float)period / GRAIN_SIDE;
    return stb_perlin_noise3((float)x * scale, (float)y * scale, (float)period + 0.37f, period, period, 0);
}

static speck *top_at(grain *self, uint32_t x, uint32_t y) {
    return &self->specks[y % GRAIN_SIDE * GRAIN_SIDE + x % GRAIN_SIDE];
}

static void add_noise(grain *self, uint64_t *seed) {
    for (uint32_t y = 0; y < GRAIN_SIDE; y++)
        for (uint32_t x = 0; x < GRAIN_SIDE; x++)
            *top_at(self, x, y) = (speck){.blotch = noise(x, y, 16) + 0.5f * noise(x, y, 32),
                                          .shade = noise(x, y, 128) + next_random(seed) - 0.5f};
    /* The sun lies towards negative x and positive y. */
    for (uint32_t y = 0; y < GRAIN_SIDE; y++)
        for (uint32_t x = 0; x < GRAIN_SIDE; x++) {
            speck *here = top_at(self, x, y), *behind = top_at(self, x + 1, y - 1);
            here->relief = 1.6f * (behind->blotch - here->blotch) + 0.2f * (behind->shade - here->shade);
        }
}

static void add_stone(grain *self, uint64_t *seed) {
    uint32_t x = (uint32_t)(next_random(seed) * GRAIN_SIDE), y = (uint32_t)(next_random(seed) * GRAIN_SIDE);
    float radius = 1.5f + 4 * powf(next_random(seed), 3);
    for (int down = -6; down <= 6; down++)
        for (int across = -6; across <= 6; across++) {
            speck *here = top_at(self, x + (uint32_t)across, y + (uint32_t)down);
            float inside = glm_clamp_zo(radius * (1 + 0.4f * here->shade) - hypotf((float)across, (float)down));
            here->stone = fmaxf(here->stone, inside);
            here->relief += inside * 0.4f * (float)(down - across) / radius;
        }
}

static void add_mip(grain *self, uint32_t mip) {
    size_t side = GRAIN_SIDE >> mip;
    self->mips[mip] = self->mips[mip - 1] + 4 * side * side;
    for (uint32_t y = 0; y < 2 * side; y++)
        for (uint32_t x = 0; x < 2 * side; x++) {
            const speck *from = grain_at(self, mip - 1, x, y);
            speck *to = &self->mips[mip][y / 2 * side + x / 2];
            *to = (speck){to->blotch + from->blotch / 4, to->shade + from->shade / 4, to->relief + from->relief / 4,
                          to->stone + from->stone / 4};
        }
}

grain *grain_create(void) {
    grain *self = allocate_or_exit(1, sizeof *self);
    uint64_t seed = 0;
    self->mips[0] = self->specks;
    add_noise(self, &seed);
    for (int stone = 0; stone < STONES; stone++)
        add_stone(self, &seed);
    for (uint32_t mip = 1; mip < GRAIN_MIPS; mip++)
        add_mip(self, mip);
    return self;
}
