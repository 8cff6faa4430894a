/* Loads the images and factors of a glTF material. */
#include "material.h"

#include <assimp/material.h>
#include <ctype.h>
#include <stb/stb_image.h>
#include <string.h>

#include "errors.h"

/* Direct3D 12 and many Vulkan devices allow no larger texture. */
#define MAX_IMAGE_SIDE 16384

/* Returns the path of the file that a URI names, relative to another file. The caller frees it. */
static char *resolve(const char *path, const char *uri) {
    const char *slash = strrchr(path, '/');
    size_t length = slash ? (size_t)(slash + 1 - path) : 0;
    char *joined = allocate_or_exit(length + strlen(uri) + 1, 1);
    memcpy(joined, path, length);
    while (*uri) {
        bool escaped = uri[0] == '%' && isxdigit((uint8_t)uri[1]) && isxdigit((uint8_t)uri[2]);
        joined[length++] = (char)(escaped ? strtol((char[]){uri[1], uri[2], 0}, NULL, 16) : *uri);
        uri += escaped ? 3 : 1;
    }
    return joined;
}

static bool load_image(berth_manager *gpu, const struct aiScene *file, const char *path, const char *uri, bool srgb,
                       image *made) {
    int width, height;
    uint8_t *texels;
    /* Assimp names an embedded image by a star and its number. */
    size_t number = uri[0] == '*' ? strtoul(uri + 1, NULL, 10) : SIZE_MAX;
    if (number < file->mNumTextures) {
        const struct aiTexture *inside = file->mTextures[number];
        texels = stbi_load_from_memory((const uint8_t *)inside->pcData, (int)inside->mWidth, &width, &height, NULL, 4);
    } else {
        char *beside = resolve(path, uri);
        texels = stbi_load(beside, &width, &height, NULL, 4);
        free(beside);
    }
    if (!texels)
        return FAIL(path, "cannot read its image \"%s\": %s", uri, stbi_failure_reason());
    bool fits = width <= MAX_IMAGE_SIDE && height <= MAX_IMAGE_SIDE;
    if (fits)
        *made = image_create(gpu, uri, texels, width, height, srgb);
    stbi_image_free(texels);
    return fits || FAIL(path, "its image \"%s\" is over %d texels a side", uri, MAX_IMAGE_SIDE);
}

bool material_load(berth_manager *gpu, const struct aiScene *file, uint32_t index, const char *path, material *made) {
    static const enum aiTextureType types[MATERIAL_TEXTURES] = {aiTextureType_DIFFUSE, aiTextureType_NORMALS,
                                                                aiTextureType_METALNESS};
    const struct aiMaterial *from = file->mMaterials[index];
    *made = (material){.color = glms_vec4_one(), .roughness = 1};
    aiGetMaterialFloatArray(from, AI_MATKEY_COLOR_DIFFUSE, made->color.raw, &(unsigned){4});
    aiGetMaterialFloatArray(from, AI_MATKEY_METALLIC_FACTOR, &made->metallic, NULL);
    aiGetMaterialFloatArray(from, AI_MATKEY_ROUGHNESS_FACTOR, &made->roughness, NULL);
    struct aiString text = {0};
    aiGetMaterialString(from, "$mat.gltf.alphaMode", 0, 0, &text);
    made->blended = !strcmp(text.data, "BLEND");
    if (!strcmp(text.data, "MASK"))
        aiGetMaterialFloatArray(from, "$mat.gltf.alphaCutoff", 0, 0, &made->alpha_cutoff, NULL);
    for (int slot = 0; slot < MATERIAL_TEXTURES; slot++)
        if (aiGetMaterialString(from, AI_MATKEY_TEXTURE(types[slot], 0), &text) == aiReturn_SUCCESS &&
            !load_image(gpu, file, path, text.data, slot == 0, &made->images[slot]))
            return false;
    return true;
}

void material_destroy(berth_manager *gpu, const material *old) {
    for (int slot = 0; slot < MATERIAL_TEXTURES; slot++)
        image_destroy(gpu, old->images[slot]);
}
