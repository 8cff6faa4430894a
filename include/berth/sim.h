/* The simulated device: what a game's memory does on a GPU that is not here.
 *
 * It holds real bytes, which cost host memory only once they are touched. It is stricter than any driver: new memory
 * holds garbage (in a mapped block, its first 16 MiB), writes to non-coherent memory stay invisible until they are
 * flushed, textures are scrambled by address, commands with no barrier between them run backwards, and each hazard and
 * broken rule of the API is logged and counted. */
#ifndef BERTH_SIM_H
#define BERTH_SIM_H

#include <berth/descriptor.h>

/* Whose rules give textures their sizes and alignments. All but the first follow Mesa's Vulkan driver for that family
 * of GPUs, and never prefer dedicated memory. A Direct3D 12 device takes the sizes, and keeps its API's alignments. */
typedef enum berth_sim_driver {
    BERTH_SIM_DRIVER_TYPICAL,   /* little padding, and alignments of 256 B to 64 KiB */
    BERTH_SIM_DRIVER_AMD_GCN,   /* RX 580: alignments up to 512 KiB, and sizes that are no multiple of them */
    BERTH_SIM_DRIVER_AMD_RDNA,  /* RX 6800, Steam Deck: whole 64 KiB tiles, unless they add over a half */
    BERTH_SIM_DRIVER_INTEL_XE,  /* Iris Xe: mips add a half, and even a 4x4 texture is aligned to 64 KiB */
    BERTH_SIM_DRIVER_INTEL_ARC, /* Arc A770: mips add a half */
    BERTH_SIM_DRIVER_NVIDIA,    /* depth with stencil takes 12 bytes a texel */
    BERTH_SIM_DRIVER_ADRENO,    /* Adreno 740: each mip takes at least 4 KiB */
    BERTH_SIM_DRIVER_APPLE,     /* M1: each layer takes at least 16 KiB, and is aligned to 128 B */
    BERTH_SIM_DRIVER_COUNT,
} berth_sim_driver;

typedef struct berth_sim_desc {
    const berth_device_info *device; /* copied; null is the first built-in device */
    berth_config config;
    uint64_t map_limit; /* the address space that mappings may take; 0 is no limit */
    /* Can change the size and the alignment that `driver` gives. A size is never less than the contents. `texture` is
     * null for a buffer, and `user` is the config's. */
    void (*adjust_needs)(void *user, const berth_texture_shape *texture, berth_needs *needs);
    berth_sim_driver driver;
} berth_sim_desc;

typedef struct berth_sim_state {
    uint64_t violations;
    uint64_t blocks;
    uint64_t resources;
    uint64_t views; /* and samplers */
    uint64_t mapped_bytes;
    uint64_t barrier_calls; /* the rest count up from the start */
    uint64_t barriers;
    uint64_t mapping_calls;             /* of tiles, as its API would need them */
    uint64_t copies[BERTH_QUEUE_COUNT]; /* that each queue has run */
} berth_sim_state;

/* The names of the built-in devices, from 0 until null. */
BERTH_API const char *berth_sim_device_name(uint32_t index);
/* False if there is none of that name. */
BERTH_API bool berth_sim_device_get(const char *name, berth_device_info *device);

BERTH_API berth_status berth_sim_create(const berth_sim_desc *desc, berth_manager **gpu);

BERTH_API berth_status berth_sim_state_get(berth_manager *gpu, berth_sim_state *state);

/* From now on the driver reports this budget for the heap, and `other_usage` on top of the manager's own. */
BERTH_API berth_status berth_sim_set_budget(berth_manager *gpu, uint32_t heap, uint64_t budget, uint64_t other_usage);

/* The simulated device's command list. Submitting it copies it, and takes what was recorded in it. When the GPU has run
 * that it calls `run`, which may be null and must not call back into the manager. */
typedef struct berth_sim_work {
    void (*run)(void *user);
    void *user;
    void *recorded; /* Berth's; it starts as null */
} berth_sim_work;

/* Stands for a draw or a dispatch that uses these. It is checked for hazards when it runs. */
BERTH_API berth_status berth_sim_record_uses(berth_manager *gpu, berth_sim_work *list, const berth_use_desc *uses,
                                             uint32_t count);
/* The same for a shader that uses the view at this index of the open frame's heap, or of one of its tables. */
BERTH_API berth_status berth_sim_record_index(berth_manager *gpu, berth_sim_work *list, uint32_t index);
BERTH_API berth_status berth_sim_record_copy(berth_manager *gpu, berth_sim_work *list, berth_buffer from,
                                             uint64_t from_offset, berth_buffer to, uint64_t to_offset, uint64_t size);
/* Frees what was recorded in a list that will not be submitted. */
BERTH_API berth_status berth_sim_record_cancel(berth_manager *gpu, berth_sim_work *list);

/* Stands for the engine's own native submission, between berth_submit_prepare and berth_submit_commit. */
BERTH_API berth_status berth_sim_submit(berth_manager *gpu, const berth_submission *submission);

/* Runs up to that many of a queue's submissions, and what they wait for. The three queues are as slow as can be:
 * nothing else makes them run but a wait with BERTH_FOREVER or a blocking copy, which run no more than they need. */
BERTH_API berth_status berth_sim_advance(berth_manager *gpu, berth_queue queue, uint64_t submissions);

#endif
