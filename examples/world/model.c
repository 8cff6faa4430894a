/* Loads a glTF file with assimp, and adds its meshes to the scene. */
#include "model.h"

#include <assimp/cimport.h>
#include <assimp/postprocess.h>
#include <errno.h>
#include <string.h>

#include "errors.h"
#include "material.h"

/* Each primitive takes one draw, and the floor takes one more. */
#define MAX_PRIMITIVES (MAX_DRAWS - 1)
#define RADIUS 10.0f /* every model is scaled to this radius, so that one camera path suits all */

typedef struct primitive {
    mesh mesh;
    const material *material;
} primitive;

struct model {
    berth_manager *gpu;
    vec3s box[2];
    mesh floor;
    uint32_t primitive_count, material_count;
    primitive primitives[MAX_PRIMITIVES];
    material materials[MAX_PRIMITIVES];
};

static vec3s vector_of(struct aiVector3D from) {
    return (vec3s){{from.x, from.y, from.z}};
}

static void add_primitive(model *self, berth_pool geometry, const struct aiMesh *from) {
    vertex *vertices = allocate_or_exit(from->mNumVertices, sizeof *vertices);
    for (uint32_t index = 0; index < from->mNumVertices; index++) {
        vertices[index] = (vertex){vector_of(from->mVertices[index]), .color = {255, 255, 255}};
        if (from->mNormals)
            vertices[index].normal = vector_of(from->mNormals[index]);
        if (from->mTextureCoords[0])
            vertices[index].uv = (vec2s){{from->mTextureCoords[0][index].x, from->mTextureCoords[0][index].y}};
        self->box[0] = glms_vec3_minv(self->box[0], vertices[index].position);
        self->box[1] = glms_vec3_maxv(self->box[1], vertices[index].position);
    }
    uint32_t *indices = allocate_or_exit(from->mNumFaces, sizeof(uint32_t[3])), count = 0;
    for (const struct aiFace *face = from->mFaces; face < from->mFaces + from->mNumFaces; face++)
        for (int corner = 0; face->mNumIndices == 3 && corner < 3; corner++)
            indices[count++] = face->mIndices[corner];
    if (count)
        self->primitives[self->primitive_count++] = (primitive){
            mesh_create(self->gpu, geometry, from->mName.data, vertices, from->mNumVertices, indices, count),
            &self->materials[from->mMaterialIndex]};
    free(vertices);
    free(indices);
}

static bool read_file(model *self, berth_pool geometry, const struct aiScene *file, const char *path) {
    if (!file)
        return FAIL(path, "cannot load it as glTF: %s", aiGetErrorString());
    if (file->mNumMeshes > MAX_PRIMITIVES || file->mNumMaterials > MAX_PRIMITIVES)
        return FAIL(path, "it has more than %d materials", MAX_PRIMITIVES);
    for (uint32_t index = 0; index < file->mNumMaterials; index++)
        if (!material_load(self->gpu, file, index, path, &self->materials[self->material_count++]))
            return false;
    glms_aabb_invalidate(self->box);
    for (uint32_t index = 0; index < file->mNumMeshes; index++)
        add_primitive(self, geometry, file->mMeshes[index]);
    return (self->primitive_count && isnormal(glms_aabb_radius(self->box))) ||
           FAIL(path, "it has no triangles of finite size to show");
}

model *model_load(berth_manager *gpu, berth_pool geometry, const char *path) {
    /* Assimp does not tell why it cannot open a file. */
    FILE *probe = fopen(path, "rb");
    if (!probe) {
        print_error(path, "%s", strerror(errno));
        return NULL;
    }
    fclose(probe);
    model *self = allocate_or_exit(1, sizeof *self);
    self->gpu = gpu;
    self->floor = mesh_create_square(gpu, geometry, "floor");
    const struct aiScene *file =
        aiImportFile(path, aiProcess_ValidateDataStructure | aiProcess_Triangulate | aiProcess_PreTransformVertices |
                               aiProcess_GenNormals | aiProcess_FlipUVs);
    bool loaded = read_file(self, geometry, file, path);
    aiReleaseImport(file);
    if (loaded)
        return self;
    model_destroy(self);
    return NULL;
}

void model_destroy(model *self) {
    for (uint32_t index = 0; index < self->primitive_count; index++)
        mesh_destroy(self->gpu, self->primitives[index].mesh);
    for (uint32_t index = 0; index < self->material_count; index++)
        material_destroy(self->gpu, &self->materials[index]);
    mesh_destroy(self->gpu, self->floor);
    free(self);
}

void model_update(const model *self, scene *view) {
    vec3s box[2] = {self->box[0], self->box[1]}, middle = glms_aabb_center(box);
    float scale = RADIUS / glms_aabb_radius(box), angle = view->time * 2 * GLM_PIf / 10 - 0.4f;
    view->focus = (vec3s){{0, (middle.y - box[0].y) * scale, 0}};
    view->eye = glms_vec3_muladds((vec3s){{sinf(angle), 0.18f, cosf(angle)}}, 3.2f * RADIUS, view->focus);
    view->field_of_view = glm_rad(38);
    view->shadow_radius = 2 * RADIUS;

    instance place = instance_at(glms_vec3_scale((vec3s){{middle.x, box[0].y, middle.z}}, -scale), scale);
    for (const primitive *each = self->primitives; each < self->primitives + self->primitive_count; each++) {
        const material *look = each->material;
        draw what = {look->blended ? LAYER_GLASS : LAYER_MODEL, .mesh = each->mesh};
        for (int slot = 0; slot < MATERIAL_TEXTURES; slot++)
            what.material[slot] = look->images[slot].view;
        place.tint = look->color;
        place.metallic = look->metallic;
        place.roughness = look->roughness;
        place.alpha_cutoff = look->alpha_cutoff;
        scene_add(view, what, &place, 1);
    }
    instance ground = instance_at(glms_vec3_zero(), 700);
    ground.tint = (vec4s){{0.09f, 0.11f, 0.14f, 1}};
    scene_add(view, (draw){LAYER_PAINTED, .mesh = self->floor}, &ground, 1);
}
