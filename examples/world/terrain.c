/* Builds the terrain's chunks and trees, and replaces them as the camera moves. */
#include "terrain.h"

#include <string.h>

#include "errors.h"
#include "image.h"
#include "landscape.h"

/* A chunk is this many metres on a side. Smaller chunks are culled more exactly, but take more draws. */
#define CHUNK_SIDE 64
#define GRID (LANDSCAPE_SIDE / CHUNK_SIDE)
/* The nearest chunks have this many cells, and MAX_TEXELS texels of tree shade, on a side. */
#define MAX_CELLS 16
#define MAX_TEXELS 128
/* Each chunk tries this many places for a tree. More trees would need larger arrays in struct terrain. */
#define TREE_TRIES 70

typedef struct detail {
    float reach;
    uint32_t cells, texels, tree_tiers;
} detail;

static const detail details[] = {{170, MAX_CELLS, MAX_TEXELS, 3}, {350, 12, 64, 1}, {660, 8, 0, 0}};

typedef struct chunk {
    const detail *detail; /* null unless the chunk is loaded */
    vec3s origin;
    mesh ground, trees;
    image shade; /* the shade of the chunk's trees */
} chunk;

struct terrain {
    berth_manager *gpu;
    berth_pool geometry;
    mesh water;
    chunk chunks[GRID * GRID];

    /* The mesh or the image that is being made. */
    uint32_t vertex_count, index_count;
    vertex vertices[2048];
    uint32_t indices[8192];
    uint8_t texels[MAX_TEXELS * MAX_TEXELS][4];
};

static void add_triangle(terrain *self, uint32_t a, uint32_t b, uint32_t c) {
    self->indices[self->index_count++] = a;
    self->indices[self->index_count++] = b;
    self->indices[self->index_count++] = c;
}

static mesh finish_mesh(terrain *self, const char *name) {
    mesh made = mesh_create(self->gpu, self->geometry, name, self->vertices, self->vertex_count, self->indices,
                            self->index_count);
    self->vertex_count = self->index_count = 0;
    return made;
}

/* The outermost vertices hang down as a skirt, which hides the cracks between chunks of different detail. */
static mesh make_ground(terrain *self, vec3s origin, const detail *level) {
    uint32_t side = level->cells + 3;
    for (uint32_t row = 0; row < side; row++)
        for (uint32_t column = 0; column < side; column++) {
            float u = glm_clamp_zo(((float)column - 1) / (float)level->cells), x = (u - 0.5f) * CHUNK_SIDE;
            float v = glm_clamp_zo(((float)row - 1) / (float)level->cells), z = (v - 0.5f) * CHUNK_SIDE;
            float drop = row % (side - 1) && column % (side - 1) ? 0 : 6;
            uint32_t here = self->vertex_count++;
            self->vertices[here] =
                (vertex){.position = {{x, landscape_height(origin.x + x, origin.z + z) - origin.y - drop, z}},
                         .normal = landscape_normal(origin.x + x, origin.z + z),
                         .uv = {{u, v}}};
            if (row && column) {
                add_triangle(self, here - side - 1, here - 1, here - side);
                add_triangle(self, here - side, here - 1, here);
            }
        }
    return finish_mesh(self, "ground");
}

/* A tree's shade fades out at the chunk's edges, since a neighbouring chunk knows nothing of the tree. */
static void add_shade(terrain *self, uint32_t side, float x, float z, float radius) {
    float step = CHUNK_SIDE / (float)side, half = CHUNK_SIDE / 2.0f;
    uint32_t left = (uint32_t)fmaxf((x + half - radius) / step, 0),
             top = (uint32_t)fmaxf((z + half - radius) / step, 0);
    for (uint32_t row = top; row < side && (float)row * step < z + half + radius; row++)
        for (uint32_t column = left; column < side && (float)column * step < x + half + radius; column++) {
            float at_x = ((float)column + 0.5f) * step - half, at_z = ((float)row + 0.5f) * step - half;
            float depth = glm_smoothstep(0, 0.7f, 1 - hypotf(at_x - x, at_z - z) / radius) *
                          glm_smoothstep(0, 3, half - fmaxf(fabsf(at_x), fabsf(at_z)));
            uint8_t *texel = self->texels[row * side + column];
            memset(texel, (int)((float)*texel * (1 - 0.5f * depth)), 3);
        }
}

static void add_cone(terrain *self, vec3s base, float radius, float height, float warmth) {
    enum {
        SIDES = 5
    };
    uint32_t tip = self->vertex_count++;
    self->vertices[tip] = (vertex){.position = {{base.x, base.y + height, base.z}},
                                   .normal.y = 1,
                                   .color = {(uint8_t)(70 + 150 * warmth), (uint8_t)(122 + 36 * warmth), 52}};
    for (uint32_t side = 0; side < SIDES; side++) {
        float angle = base.y + 2 * GLM_PIf * (float)side / SIDES;
        vec3s out = {{sinf(angle), 0, cosf(angle)}};
        self->vertices[self->vertex_count++] =
            (vertex){.position = glms_vec3_muladds(out, radius, base),
                     .normal = out,
                     .color = {(uint8_t)(34 + 120 * warmth), (uint8_t)(72 + 14 * warmth), 38}};
        add_triangle(self, tip, tip + 1 + side, tip + 1 + (side + 1) % SIDES);
    }
}

/* Creates the mesh of a chunk's trees, and draws their shade into `self->texels`. */
static mesh make_trees(terrain *self, vec3s origin, const detail *level, uint64_t seed) {
    uint32_t tiers = level->tree_tiers;
    memset(self->texels, 255, sizeof *self->texels * level->texels * level->texels);
    for (int attempt = 0; tiers && attempt < TREE_TRIES; attempt++) {
        float x = (next_random(&seed) - 0.5f) * CHUNK_SIDE, z = (next_random(&seed) - 0.5f) * CHUNK_SIDE;
        if (next_random(&seed) >= landscape_forest(origin.x + x, origin.z + z))
            continue;
        float height = 6 + 6 * next_random(&seed), warmth = powf(next_random(&seed), 6);
        float ground = landscape_height(origin.x + x, origin.z + z) - origin.y;
        add_shade(self, level->texels, x, z, 0.5f * height);
        for (uint32_t tier = 0; tier < tiers; tier++) {
            float up = 0.75f * (float)tier / (float)tiers;
            add_cone(self, (vec3s){{x, ground + up * height, z}}, 0.3f * height * (1 - up),
                     height * (tiers > 1 ? 0.55f : 1), warmth);
        }
    }
    return finish_mesh(self, "trees");
}

static void load(terrain *self, chunk *which, const detail *level) {
    which->detail = level;
    which->ground = make_ground(self, which->origin, level);
    which->trees = make_trees(self, which->origin, level, (uint64_t)(which - self->chunks));
    if (which->trees.index_count)
        which->shade =
            image_create(self->gpu, "tree shade", self->texels[0], (int)level->texels, (int)level->texels, false);
}

/* Frames in flight may still draw the chunk; Berth keeps the memory until they are done. */
static void unload(terrain *self, chunk *which) {
    mesh_destroy(self->gpu, which->ground);
    mesh_destroy(self->gpu, which->trees);
    image_destroy(self->gpu, which->shade);
    *which = (chunk){.origin = which->origin};
}

static const detail *wanted_detail(const scene *view, vec3s origin) {
    vec3s away = glms_vec3_sub(origin, view->eye);
    away.y = 0;
    if (glms_vec3_dot(away, glms_vec3_normalize(glms_vec3_sub(view->focus, view->eye))) < -CHUNK_SIDE)
        return NULL;
    for (const detail *level = details; level < details + COUNT_OF(details); level++)
        if (glms_vec3_norm(away) < level->reach)
            return level;
    return NULL;
}

terrain *terrain_create(berth_manager *gpu, berth_pool geometry) {
    terrain *self = allocate_or_exit(1, sizeof *self);
    self->gpu = gpu;
    self->geometry = geometry;
    self->water = mesh_create_square(gpu, geometry, "water");
    for (int row = 0; row < GRID; row++)
        for (int column = 0; column < GRID; column++) {
            float x = (float)(CHUNK_SIDE * (2 * column + 1) - LANDSCAPE_SIDE) / 2;
            float z = (float)(CHUNK_SIDE * (2 * row + 1) - LANDSCAPE_SIDE) / 2;
            self->chunks[row * GRID + column].origin = (vec3s){{x, landscape_height(x, z), z}};
        }
    return self;
}

void terrain_destroy(terrain *self) {
    for (size_t index = 0; index < COUNT_OF(self->chunks); index++)
        unload(self, &self->chunks[index]);
    mesh_destroy(self->gpu, self->water);
    free(self);
}

void terrain_update(terrain *self, scene *view) {
    for (chunk *each = self->chunks; each < self->chunks + COUNT_OF(self->chunks); each++) {
        const detail *wanted = wanted_detail(view, each->origin);
        if (wanted != each->detail)
            unload(self, each);
        if (wanted && !each->detail)
            load(self, each, wanted);
        instance place = instance_at(each->origin, 1);
        scene_add(view, (draw){LAYER_TERRAIN, each->ground, .material = {view->ground.texture, each->shade.view}},
                  &place, 1);
        scene_add(view, (draw){LAYER_PAINTED, .mesh = each->trees}, &place, 1);
    }
    instance water = instance_at((vec3s){{view->eye.x, 0, view->eye.z}}, 600);
    scene_add(view, (draw){LAYER_WATER, .mesh = self->water}, &water, 1);
}
