/* A transfer as the engine asked for it, checked. */
#ifndef BERTH_TRANSFER_JOB_H
#define BERTH_TRANSFER_JOB_H

#include <berth/transfer.h>

#include "device/shape.h"
#include "memory/context/context.h"

typedef struct job {
    uint64_t id;
    object_type type;
    uint32_t flags;
    uint64_t offset; /* these two are of a buffer's bytes */
    uint64_t size;

    berth_texture_shape shape;
    texel_box box; /* in the first of the planes */
    uint32_t planes;
    uint32_t row_pitch; /* of the engine's data, or 0 */
    uint64_t slice_pitch;

    const uint8_t *data;
    uint64_t done; /* of a buffer's bytes, or of a texture's rows */
} job;

typedef enum job_data {
    DATA_TO_UPLOAD,
    DATA_TO_READ_BACK,
    DATA_WRITTEN_DIRECTLY,
} job_data;

static inline const char *step_of_job(job_data sort) {
    return sort == DATA_TO_READ_BACK ? "read" : "write";
}

static inline bool describes_texels(const berth_transfer_desc *desc) {
    const berth_region *at = &desc->region;
    return at->mip | at->layer | at->x | at->y | at->z | at->width | at->height | at->depth | (uint32_t)at->planes |
           desc->row_pitch | desc->slice_pitch;
}

#define TRANSIENT_FAULT "it is transient, so only its own passes can use it"

static inline bool is_transient(entry_ref ref) {
    return ref.page->type != OBJECT_MEMORY && (((const resource_entry *)ref.entry)->traits.restrictions & IS_TRANSIENT);
}

/* Logs its failure. A buffer's job may be of no bytes. */
berth_status berth__job_check(berth_manager *gpu, const berth_transfer_desc *desc, job_data sort, const void *data,
                              job *checked);

/* Whether it is of a buffer that the GPU cannot copy in that direction. */
bool berth__job_needs_mapping(berth_manager *gpu, const job *work, bool reads_back);

static inline bool job_is_done(const job *work) {
    return work->done == (work->type == OBJECT_BUFFER ? work->size : box_rows(&work->shape, &work->box));
}

#endif
