/* Turns a journal into a trace. */
#ifndef BERTH_TOOLS_RECORD_TRANSCRIPT_H
#define BERTH_TOOLS_RECORD_TRANSCRIPT_H

#include <stdio.h>

#include "layer/journal.h"

typedef struct transcript_totals {
    uint64_t devices;
    uint64_t frames;
    uint64_t allocations;
    uint64_t named;
    uint64_t sparse; /* the number of sparse resources, which get no rows */
    uint64_t peak_live_bytes;
    uint64_t peak_reserved_bytes;
    uint64_t driver_allocations;
    uint64_t layer_ns;
    bool presented; /* if false, each submission counts as a frame */
    bool cut_short;
} transcript_totals;

/* Finishes the journal and writes it as a trace. Writes nothing if the journal holds no allocation. */
transcript_totals transcript_write(journal *log, FILE *stream);

#endif
