/* Collects what --dump and --report show of a run: its history, and a snapshot from near the peak of its live bytes. */
#ifndef BERTH_TOOLS_REPORT_CAPTURE_H
#define BERTH_TOOLS_REPORT_CAPTURE_H

#include <berth/inspect.h>

#include "cli/output_file.h"
#include "report/history.h"

typedef struct capture {
    output_file dump;
    output_file report;
    berth_snapshot *snapshot;
    char (*labels)[32]; /* names that the program gave to the snapshot's entries; capture_close frees them */
    uint64_t snapshot_frame;
    uint64_t notes_since; /* calls of capture_note since the snapshot was taken */
    berth_stats latest;
    history past;
    cJSON *run; /* the run's figures for the page; the caller may add its own */
} capture;

/* Opens the output files. Either path may be null; if both are, `*made` is null. `inputs` is as for output_open. */
bool capture_open(capture **made, const char *dump, const char *report, const char *const *inputs, problem *why);

/* Call in each frame, and wherever the live bytes may be at a peak. Returns whether it took a new snapshot. */
bool capture_note(capture *self, berth_manager *gpu, uint64_t frame);

/* Writes the dump and the report. Ignores null. */
bool capture_write(capture *self, const char *title, problem *why);
/* Discards what has not been written, and frees the capture. Ignores null. */
void capture_close(capture *self);

#endif
