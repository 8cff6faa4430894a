/* Computes the matrices and frustum of each camera. */
#include "camera.h"

static const vec3s up = {{0, 1, 0}};

/* The sun's camera moves by whole texels, so that the edges of shadows keep still. */
static mat4s world_to_shadow(const scene *view, float texel) {
    mat4s turn = glms_lookat(SUN_DIRECTION, glms_vec3_zero(), up);
    vec3s middle = glms_mat4_mulv3(turn, view->focus, 1);
    float x = roundf(middle.x / texel) * texel, y = roundf(middle.y / texel) * texel, radius = view->shadow_radius;
    return glms_mat4_mul(
        glms_ortho(x - radius, x + radius, y + radius, y - radius, -middle.z - 3 * radius, -middle.z + 3 * radius),
        turn);
}

camera camera_of(const scene *view, camera_id id, uint32_t width, uint32_t height) {
    camera made = {.eye = view->eye,
                   .time = view->time,
                   .sun = glms_vec3_normalize(SUN_DIRECTION),
                   .lowest = -FLT_MAX,
                   .pixel = {{1 / (float)width, 1 / (float)height}},
                   .shadow_texel = 2 * view->shadow_radius / SHADOW_MAP_SIDE,
                   .ground_map = view->ground.map,
                   .show_mips = view->show_mips};
    made.world_to_shadow = world_to_shadow(view, made.shadow_texel);
    mat4s lens = glms_perspective(view->field_of_view, (float)width / (float)height, 1, 3000);
    mat4s look = glms_lookat(view->eye, view->focus, up), flip = glms_scale_make((vec3s){{1, -1, 1}});
    if (id == CAMERA_SUN) {
        made.world_to_clip = made.world_to_shadow;
    } else if (id == CAMERA_MIRROR) {
        made.world_to_clip = glms_mat4_mul(lens, glms_mat4_mul(look, flip));
        made.eye.y = -made.eye.y;
        made.lowest = 0;
    } else {
        made.world_to_clip = glms_mat4_mul(flip, glms_mat4_mul(lens, look));
    }
    made.clip_to_world = glms_mat4_inv(made.world_to_clip);
    return made;
}

bool frustum_holds(const vec4s planes[6], vec3s centre, float radius) {
    for (int side = 0; side < 6; side++)
        if (glms_vec4_dot(planes[side], glms_vec4(centre, 1)) < -radius)
            return false;
    return true;
}
