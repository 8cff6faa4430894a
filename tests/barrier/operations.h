/* What an engine does to a resource under each berth_use, and how to record that on the target that is open. */
#ifndef BERTH_TESTS_OPERATIONS_H
#define BERTH_TESTS_OPERATIONS_H

#include "support/engine/engine_list.h"

#define OPERAND_SIDE 8
#define OPERAND_BYTES 256

typedef enum operand_kind {
    ON_BUFFER = 0x1,
    ON_COLOR = 0x2,
    ON_COLOR_SAMPLES = 0x4,
    ON_DEPTH = 0x8,
    ON_DEPTH_SAMPLES = 0x10,
    ON_SAMPLED_DEPTH = 0x20, /* that is no target */
    ON_SIMULTANEOUS = 0x40,  /* Direct3D 12's colour texture of that name */
    ON_STRUCTURE = 0x80,
} operand_kind;

typedef enum command {
    COMMAND_NONE,
    COMMAND_VERTEX_SHADER,
    COMMAND_PIXEL_SHADER,
    COMMAND_COMPUTE_SHADER,
    COMMAND_RAY_SHADER,
    COMMAND_DRAW,
    COMMAND_DRAW_INDEXED,
    COMMAND_DISPATCH_INDIRECT,
    COMMAND_COPY,
    COMMAND_CLEAR,
    COMMAND_RENDER,
    COMMAND_RESOLVE,
    COMMAND_RENDER_AND_RESOLVE,
    COMMAND_BUILD,
} command;

typedef struct operation {
    const char *name;
    uint32_t use;
    uint32_t kinds;
    berth_queue last_queue; /* it runs on this one and those before */
    command command;        /* on Vulkan */
    uint32_t state;         /* on Direct3D 12; 0 if it has no such operation */
    uint32_t sync;
    uint32_t access;
    bool traces_rays;
} operation;

extern const operation operations[];
extern const uint32_t operation_count;

typedef struct operand {
    operand_kind kind;
    berth_use_desc named; /* with no use */
    berth_texture_shape shape;
} operand;

/* The caller has declared its use. Any other resource that it needs is declared to `recorder`. */
void operation_record(engine_list *list, berth_recorder recorder, const operation *what, const operand *on);

/* Before and after the target is open. */
void operations_vulkan_request_features(void);
void operations_vulkan_close(void);

void operation_record_vulkan(engine_list *list, berth_recorder recorder, const operation *what, const operand *on);

#endif
