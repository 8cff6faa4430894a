/* Creates, moves and removes the birds. */
#include "birds.h"

#include "errors.h"
#include "landscape.h"

/* Each visible bird is an instance that is uploaded in every frame, so the count must stay below MAX_INSTANCES. */
#define BIRD_COUNT 2000
/* Flocks are this many metres apart along the river, and a new bird joins one of the next FLOCKS_AHEAD flocks. */
#define FLOCK_SPACING 55.0f
#define FLOCKS_AHEAD 7
/* A bird takes this long to grow when it is born, and to shrink when it dies. */
#define SPARK_SECONDS 0.4f

typedef struct bird {
    vec3s centre; /* the centre of the circle that the bird flies */
    float radius, angle, turn_rate, phase;
    float birth, death;
    vec4s tint;
} bird;

struct birds {
    berth_manager *gpu;
    mesh mesh;
    uint64_t random;
    bird all[BIRD_COUNT];
    instance ahead[BIRD_COUNT];
};

/* The bird's mesh, which faces along z. */
static const vertex shape[] = {
    {{{0, 0.05f, 0.85f}}, .normal.y = 1, .color = {255, 190, 90}},                   /* beak */
    {{{0, 0.13f, 0.25f}}, .normal.y = 1, .color = {255, 255, 255}},                  /* back */
    {{{0, -0.16f, 0.15f}}, .normal.y = -1, .color = {255, 255, 255}},                /* breast */
    {{{0, 0, -0.3f}}, .normal.y = 1, .color = {255, 255, 255}},                      /* rump */
    {{{-0.7f, 0.15f, 0.35f}}, .normal.y = 1, .color = {255, 255, 255}, .wing = 110}, /* wrists */
    {{{0.7f, 0.15f, 0.35f}}, .normal.y = 1, .color = {255, 255, 255}, .wing = 110},
    {{{-1.75f, 0, -0.15f}}, .normal.y = 1, .color = {110, 100, 110}, .wing = 255}, /* wing tips */
    {{{1.75f, 0, -0.15f}}, .normal.y = 1, .color = {110, 100, 110}, .wing = 255},
    {{{-0.2f, 0, -0.75f}}, .normal.y = 1, .color = {230, 230, 230}}, /* tail */
    {{{0.2f, 0, -0.75f}}, .normal.y = 1, .color = {230, 230, 230}},
};
static const uint32_t triangles[] = {0, 1, 2, 1, 3, 2, 1, 4, 3, 1, 3, 5, 4, 6, 3, 5, 3, 7, 1, 8, 9};

birds *birds_create(berth_manager *gpu, berth_pool geometry) {
    birds *self = allocate_or_exit(1, sizeof *self);
    self->gpu = gpu;
    self->mesh = mesh_create(gpu, geometry, "bird", shape, COUNT_OF(shape), triangles, COUNT_OF(triangles));
    return self;
}

void birds_destroy(birds *self) {
    mesh_destroy(self->gpu, self->mesh);
    free(self);
}

/* Returns a random number from -1 to 1 that is most likely near 0. */
static float spread(uint64_t *random) {
    float first = next_random(random);
    return first - next_random(random);
}

/* Creates a bird. The values that a flock shares depend only on the flock's number. */
static bird hatch(uint64_t *random, float time, float distance) {
    static const vec4s plumage[] = {{{1, 0.97f, 0.92f, 1}}, {{0.9f, 0.17f, 0.15f, 1}}, {{1, 0.97f, 0.92f, 1}}};
    uint64_t number = (uint64_t)(distance / FLOCK_SPACING + 1 + FLOCKS_AHEAD * next_random(random)), flock = number;
    bird made = {.centre = landscape_river((float)number * FLOCK_SPACING), .tint = plumage[number % COUNT_OF(plumage)]};
    made.centre.y = 14 + 34 * next_random(&flock) + 8 * spread(random);
    made.radius = 22 + 22 * next_random(&flock) + 11 * spread(random);
    made.angle = 2 * GLM_PIf * next_random(&flock) + 1.7f * spread(random);
    made.turn_rate = number % 2 ? 0.35f : -0.35f;
    made.phase = 2 * GLM_PIf * next_random(random);
    made.birth = time > 0 ? time : -6 * next_random(random);
    made.death = made.birth + 6 + 4 * next_random(random);
    return made;
}

static instance pose(const bird *each, float time) {
    float angle = each->angle + each->turn_rate * time, side = copysignf(1, each->turn_rate);
    float rise = 4 * sinf(2 * angle) + 0.5f * sinf(2 * time + each->phase);
    instance made = instance_at(
        glms_vec3_add(each->centre, (vec3s){{each->radius * cosf(angle), rise, each->radius * sinf(angle)}}), 1);
    made.position.y = fmaxf(made.position.y, landscape_height(made.position.x, made.position.z) + 2);
    made.rotation =
        glms_quat_mul(glms_quat(side > 0 ? -angle : GLM_PIf - angle, 0, 1, 0), glms_quat(0.4f * side, 0, 0, 1));
    made.scale = 0.85f * glm_smoothstep(0, SPARK_SECONDS, fminf(time - each->birth, each->death - time));
    made.wing_beat = 0.2f + 0.85f * sinf(9 * time + each->phase);
    made.tint = each->tint;
    return made;
}

void birds_update(birds *self, scene *view, float distance) {
    vec3s forward = glms_vec3_sub(view->focus, view->eye);
    uint32_t count = 0;
    for (bird *each = self->all; each < self->all + BIRD_COUNT; each++) {
        if (view->time >= each->death)
            *each = hatch(&self->random, view->time, distance);
        instance now = pose(each, view->time);
        if (glms_vec3_dot(glms_vec3_sub(now.position, view->eye), forward) < 0)
            continue;
        self->ahead[count++] = now;
        if (now.scale < 0.5f)
            scene_add_spark(view, (spark){now.position, 0.3f * sinf(2 * GLM_PIf * now.scale)});
    }
    scene_add(view, (draw){LAYER_CREATURES, .mesh = self->mesh}, self->ahead, count);
}
