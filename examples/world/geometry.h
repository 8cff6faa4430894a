/* Stores all meshes as slices of one pool's buffer. */
#ifndef WORLD_GEOMETRY_H
#define WORLD_GEOMETRY_H

#include <berth/berth.h>

#include <cglm/struct.h>

typedef struct vertex {
    vec3s position;
    vec3s normal;
    vec2s uv;
    uint8_t color[3]; /* sRGB */
    uint8_t wing;     /* how far the vertex follows the beat of a wing */
} vertex;

typedef struct mesh {
    berth_buffer vertices;
    berth_buffer indices;
    uint32_t index_count; /* 0 for no mesh */
    float radius;         /* the radius of a bounding sphere around the mesh's origin */
} mesh;

berth_pool geometry_create(berth_manager *gpu);

/* Creates a mesh. This may replace the pool's buffer, so call it before the frame is recorded. */
mesh mesh_create(berth_manager *gpu, berth_pool geometry, const char *name, const vertex *vertices,
                 uint32_t vertex_count, const uint32_t *indices, uint32_t index_count);
/* Creates a horizontal square around the origin, from -1 to 1. */
mesh mesh_create_square(berth_manager *gpu, berth_pool geometry, const char *name);
void mesh_destroy(berth_manager *gpu, mesh old);

#endif
