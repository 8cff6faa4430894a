/* Declares the ground's fine detail: a pattern that repeats, with mips. */
#ifndef WORLD_GRAIN_H
#define WORLD_GRAIN_H

#include <stdint.h>

/* More mips make a larger pattern, which repeats less visibly but takes longer to generate. */
#define GRAIN_MIPS 10
#define GRAIN_SIDE (1U << (GRAIN_MIPS - 1))

typedef struct speck {
    float blotch; /* coarse noise, whose features are metres across */
    float shade;  /* fine noise, whose features are a few texels across */
    float relief; /* the slope towards the sun */
    float stone;  /* the fraction of the texel that a stone covers */
} speck;

typedef struct grain {
    speck *mips[GRAIN_MIPS];
    speck specks[GRAIN_SIDE * GRAIN_SIDE * 4 / 3];
} grain;

/* Generates the pattern. The caller frees it. */
grain *grain_create(void);

static inline const speck *grain_at(const grain *self, uint32_t mip, uint32_t x, uint32_t y) {
    mip = mip < GRAIN_MIPS ? mip : GRAIN_MIPS - 1;
    uint32_t side = GRAIN_SIDE >> mip;
    return &self->mips[mip][(y & (side - 1)) * side + (x & (side - 1))];
}

#endif
