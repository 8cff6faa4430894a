/* Creates the geometry pool, and uploads meshes into slices of its buffer. */
#include "geometry.h"

#include "errors.h"

berth_pool geometry_create(berth_manager *gpu) {
    berth_pool_desc desc = {.name = "geometry",
                            .size = BERTH_MIB(1),
                            .buffer_usage = BERTH_BUFFER_VERTEX | BERTH_BUFFER_INDEX,
                            .flags = BERTH_MEMORY_MOVABLE};
    berth_pool geometry;
    must(berth_pool_create(gpu, &desc, &geometry));
    return geometry;
}

static berth_buffer add_slice(berth_manager *gpu, berth_slice_desc desc) {
    berth_buffer slice;
    berth_status status;
    desc.flags = BERTH_MEMORY_QUIET;
    while ((status = berth_slice_create(gpu, &desc, &slice)) == BERTH_ERROR_FULL) {
        berth_pool_info pool;
        must(berth_pool_get(gpu, desc.pool, &pool));
        must(berth_pool_grow(gpu, desc.pool, pool.reserved_bytes * 3 / 2 + (uint64_t)desc.stride * desc.count));
    }
    must(status);
    return slice;
}

mesh mesh_create(berth_manager *gpu, berth_pool geometry, const char *name, const vertex *vertices,
                 uint32_t vertex_count, const uint32_t *indices, uint32_t index_count) {
    mesh made = {.index_count = index_count};
    if (!index_count)
        return made;
    made.vertices = add_slice(
        gpu, (berth_slice_desc){
                 .pool = geometry, .stride = sizeof *vertices, .count = vertex_count, .name = name, .data = vertices});
    made.indices = add_slice(
        gpu, (berth_slice_desc){
                 .pool = geometry, .stride = sizeof *indices, .count = index_count, .name = name, .data = indices});
    for (uint32_t index = 0; index < vertex_count; index++)
        made.radius = fmaxf(made.radius, glms_vec3_norm(vertices[index].position));
    return made;
}

mesh mesh_create_square(berth_manager *gpu, berth_pool geometry, const char *name) {
    vertex corners[4];
    for (int index = 0; index < 4; index++)
        corners[index] = (vertex){
            .position = {{index & 1 ? 1 : -1, 0, index & 2 ? 1 : -1}}, .normal.y = 1, .color = {255, 255, 255}};
    return mesh_create(gpu, geometry, name, corners, 4, (uint32_t[]){0, 2, 1, 1, 2, 3}, 6);
}

void mesh_destroy(berth_manager *gpu, mesh old) {
    if (!old.index_count)
        return;
    must(berth_buffer_destroy(gpu, old.vertices));
    must(berth_buffer_destroy(gpu, old.indices));
}
