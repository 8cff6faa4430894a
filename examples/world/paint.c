/* Generates the texels of the ground. The land's functions are too slow for tens of millions of texels, so they are
 * sampled once at each point of a coarse grid, called a post. A texel blends the posts around it and adds the grain. */
#include "paint.h"

#include "errors.h"
#include "grain.h"
#include "landscape.h"
#include "scene.h"

#define TEXEL_METRES ((float)LANDSCAPE_SIDE / PAINT_SIDE)
/* A 64 KiB tile of RGBA8 is this many texels on a side. */
#define TILE_SIDE 128
#define POST_MIP 4 /* this mip has a post at each corner of each texel */
#define POSTS ((PAINT_SIDE >> POST_MIP) + 1)

typedef struct post {
    float height, patches;
    bool is_known;
} post;

/* A site holds the slowly varying values in the channels of one vector, so that one lerp blends them all. */
enum {
    HEIGHT,
    PATCHES,
    UPRIGHT,
    SUNNY
};

struct palette {
    grain *pattern;
    post posts[POSTS][POSTS];
    vec4s sites[TILE_SIDE + 1][TILE_SIDE + 1]; /* the sites of the region being painted */
};

palette *palette_create(void) {
    palette *self = allocate_or_exit(1, sizeof *self);
    self->pattern = grain_create();
    return self;
}

void palette_destroy(palette *self) {
    free(self->pattern);
    free(self);
}

static const post *post_at(palette *self, int column, int row) {
    static const post outside = {0};
    if (column < 0 || row < 0 || column >= POSTS || row >= POSTS)
        return &outside;
    post *found = &self->posts[row][column];
    if (!found->is_known) {
        float x = (float)(column << POST_MIP) * TEXEL_METRES - LANDSCAPE_SIDE / 2.0f;
        float z = (float)(row << POST_MIP) * TEXEL_METRES - LANDSCAPE_SIDE / 2.0f;
        *found = (post){landscape_height(x, z), landscape_patches(x, z), true};
    }
    return found;
}

/* Returns the site at a post. The slope is measured over `step` posts in each direction. */
static vec4s site_at(palette *self, int column, int row, int step) {
    const post *here = post_at(self, column, row);
    vec3s normal = glms_vec3_normalize(
        (vec3s){{post_at(self, column - step, row)->height - post_at(self, column + step, row)->height,
                 (float)(2 * step << POST_MIP) * TEXEL_METRES,
                 post_at(self, column, row - step)->height - post_at(self, column, row + step)->height}});
    return (vec4s){{here->height, here->patches, normal.y, glms_vec3_dot(normal, SUN_DIRECTION)}};
}

static inline float ramp(float start, float end, float value) {
    float fraction = (value - start) * (1 / (end - start));
    return fraction <= 0 ? 0 : fraction >= 1 ? 1 : fraction;
}

/* Blends the colour `over` onto `under`. The fourth channel is how much the grain's relief shows. */
static inline vec4s cover(vec4s under, vec4s over, float fraction) {
    return fraction > 0 ? glms_vec4_lerp(under, over, fraction) : under;
}

static inline void paint_texel(const grain *pattern, uint32_t mip, uint32_t x, uint32_t y, vec4s site, uint8_t *texel) {
    static const vec4s grass = {{68, 112, 40, 0.3f}}, meadow = {{146, 150, 60, 0.3f}}, sand = {{200, 180, 136, 0.15f}},
                       dark_rock = {{84, 79, 80, 1}}, pale_rock = {{150, 134, 118, 1}}, snow = {{232, 235, 242, 0.3f}},
                       stone = {{158, 152, 140, 1}};
    const speck *fine = grain_at(pattern, mip, x, y);
    float height = site.raw[HEIGHT], patches = site.raw[PATCHES] + 0.6f * fine->blotch + 0.2f * fine->shade;
    float bare = ramp(0.29f, 0.35f, 1 - site.raw[UPRIGHT] + height * 0.0013f + 0.1f * patches);
    vec4s color = glms_vec4_lerp(grass, meadow, ramp(-0.4f, 0.7f, patches));
    color = cover(color, sand, ramp(1.25f, 0.7f, height + patches));
    color = cover(color, stone, fine->stone * ramp(-0.1f, 0.3f, site.raw[PATCHES]));
    if (bare > 0) {
        /* The rock's strata reuse the blotch noise, indexed by height. */
        uint32_t stratum = (uint32_t)(fabsf(height + 3 * patches) * (1 / TEXEL_METRES)) >> mip;
        float pale = ramp(-0.5f, 0.5f, grain_at(pattern, mip, x / 8, stratum)->blotch);
        color = cover(color, glms_vec4_lerp(dark_rock, pale_rock, pale), bare);
    }
    color = cover(color, snow, ramp(143, 147, height + 75 * site.raw[UPRIGHT] + 14 * patches));
    float sunny = ramp(0, 1, site.raw[SUNNY] + color.w * fine->relief);
    color = glms_vec4_scale(color, 1 + (0.1f + 0.15f * color.w) * fine->shade);
    for (int channel = 0; channel < 3; channel++)
        texel[channel] = (uint8_t)glm_min(color.raw[channel], 255);
    texel[3] = (uint8_t)(255 * sunny);
}

void paint(palette *self, berth_region region, uint8_t *texels) {
    /* Neighbouring sites are 2^shift texels apart, which is `step` posts. */
    uint32_t shift = region.mip < POST_MIP ? POST_MIP - region.mip : 0, mask = (1U << shift) - 1;
    int step = 1 << (region.mip + shift - POST_MIP);
    uint32_t across = region.width >> shift, down = region.height >> shift;
    for (uint32_t row = 0; row <= down; row++)
        for (uint32_t column = 0; column <= across; column++)
            self->sites[row][column] = site_at(self, (int)((region.x >> shift) + column) * step,
                                               (int)((region.y >> shift) + row) * step, step);
    float stride = 1 / (float)(mask + 1);
    for (uint32_t y = 0; y < region.height; y++) {
        vec4s line[TILE_SIDE + 1];
        for (uint32_t column = 0; column <= across; column++)
            line[column] = glms_vec4_lerp(self->sites[y >> shift][column], self->sites[(y >> shift) + 1][column],
                                          ((float)(y & mask) + 0.5f) * stride);
        for (uint32_t x = 0; x < region.width; x++, texels += 4) {
            vec4s site = glms_vec4_lerp(line[x >> shift], line[(x >> shift) + 1], ((float)(x & mask) + 0.5f) * stride);
            paint_texel(self->pattern, region.mip, region.x + x, region.y + y, site, texels);
        }
    }
}
