/* Runs a trace through a manager. The host memory that it takes depends on the live allocations, not on the length of
 * the trace. */
#ifndef BERTH_TOOLS_REPLAY_REPLAY_H
#define BERTH_TOOLS_REPLAY_REPLAY_H

#include <stdio.h>

#include "device/fixture.h"
#include "replay/shares.h"
#include "report/capture.h"

typedef struct replay_desc {
    const char *trace;
    device_fixture_desc fixture; /* the replay sets the log, the block and move callbacks, and their user data */
    const char *pools;           /* a ready layout, or null */
    bool verify;
    bool defragments;
    uint64_t budget;  /* the budget of each heap of video memory, or 0 for no limit */
    FILE *placements; /* may be null */
    FILE *messages;   /* gets the first few failures; may be null */
    capture *capture;
    shares *shares;
} replay_desc;

typedef struct replay_result {
    berth_device_info device;
    uint64_t frames;
    uint64_t allocations;
    uint64_t failed;
    uint64_t peak_live_bytes;
    uint64_t peak_aligned_bytes; /* with each size rounded up to its alignment on this device */
    uint64_t peak_reserved_bytes;
    uint64_t driver_allocations;
    uint64_t moves;
    uint64_t moved_bytes;
    uint64_t peak_heap_bytes[BERTH_MAX_HEAPS];
    uint64_t heap_budgets[BERTH_MAX_HEAPS]; /* the budgets at the start of the run */
    uint64_t verified;
    uint64_t unverified; /* allocations that are multisampled, or in memory that takes no buffer */
    uint64_t corrupt;    /* allocations whose contents were wrong, or whose copy failed */
    uint64_t validation_messages;
    bool pools_did_not_fit;
    replay_pools pools;
} replay_result;

/* Replays the trace. Returns false if the trace is malformed, or the device or the pools cannot be created. Free the
 * result's pools even after a failure. */
bool replay_run(const replay_desc *desc, replay_result *result, problem *why);

#endif
