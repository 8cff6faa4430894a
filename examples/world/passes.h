/* Describes the frame as data: its short-lived targets, and the passes that write and read them. */
#ifndef WORLD_PASSES_H
#define WORLD_PASSES_H

#include "camera.h"
#include "pipelines.h"

#define PASS_COUNT 11
#define PASS_OF_READBACK PASS_COUNT
/* The main pass has the most steps, and this is their number. */
#define PASS_STEPS 8

typedef enum target_id {
    TARGET_NONE,
    TARGET_SHADOW,
    TARGET_MIRROR,
    TARGET_MIRROR_DEPTH,
    TARGET_HDR,
    TARGET_DEPTH,
    TARGET_DOWN_2,
    TARGET_DOWN_4,
    TARGET_DOWN_8,
    TARGET_DOWN_16,
    TARGET_UP_8,
    TARGET_UP_4,
    TARGET_TONED,
    TARGET_PICTURE,
    TARGET_COUNT,
} target_id;

typedef struct target_desc {
    const char *name;
    berth_format format;
    uint32_t divisor; /* the target is the picture's size divided by this */
    uint32_t side;    /* if set, the target is a square of this side instead */
} target_desc;

typedef struct pass_step {
    program program;
    layer layer;
} pass_step;

/* A pass overwrites its targets completely. */
typedef struct pass {
    target_id color;
    target_id depth;
    target_id reads[PASS_READS];
    camera_id camera;
    pass_step steps[PASS_STEPS]; /* up to the first PROGRAM_NONE */
} pass;

extern const target_desc target_descs[TARGET_COUNT];
extern const pass passes[PASS_COUNT];

#endif
