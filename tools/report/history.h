/* Keeps the memory figures of a run in a fixed array. Once it is full, neighbouring samples merge and keep their
 * highest figures. */
#ifndef BERTH_TOOLS_REPORT_HISTORY_H
#define BERTH_TOOLS_REPORT_HISTORY_H

#include <berth/memory.h>

#include "formats/json.h"

/* About one sample for each pixel of the chart. It must be even, since samples merge in pairs. */
#define HISTORY_SAMPLES 1024

typedef struct history_sample {
    uint64_t live;
    uint64_t reserved;
    uint64_t video;  /* reserved and resident in heaps of video memory */
    uint64_t budget; /* of the heaps of video memory; a merged sample keeps the lowest */
} history_sample;

/* A zeroed history is empty. A sample covers 2^shift frames. */
typedef struct history {
    uint32_t shift;
    uint32_t count;
    uint64_t frame;
    history_sample last;
    history_sample samples[HISTORY_SAMPLES];
} history;

/* Adds a sample to a frame. Frames come in order from 0, and each needs one sample or more. */
void history_add(history *self, history_sample sample, uint64_t frame);

/* Takes a sample from the manager, and adds it as history_add does. */
void history_note(history *self, berth_manager *gpu, const berth_stats *stats, uint64_t frame);

cJSON *history_to_json(const history *self);

#endif
