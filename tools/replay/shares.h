/* Tallies how a replay's live bytes divide among kinds and pools and between video and host memory, and what its
 * textures would take in other formats. */
#ifndef BERTH_TOOLS_REPLAY_SHARES_H
#define BERTH_TOOLS_REPLAY_SHARES_H

#include "replay/replay_pools.h"

/* `berth compare` sizes textures in two formats by default. */
#define SHARES_MAX_FORMATS 2

/* What one allocation adds to the tallies. */
typedef struct share_entry {
    uint64_t bytes;
    uint64_t texture_bytes[1 + SHARES_MAX_FORMATS]; /* as recorded, then in each format */
    uint32_t pool;
    berth_kind kind;
    bool has_spilled;
} share_entry;

typedef struct division {
    uint64_t bytes;
    uint64_t kinds[BERTH_KIND_COUNT];
    uint64_t pools[REPLAY_MAX_POOLS];
} division;

typedef struct shares {
    berth_format formats[SHARES_MAX_FORMATS]; /* set by the caller; zero is none */
    division now;
    division peak; /* as it was at the peak of the live bytes */
    uint64_t spilled_bytes;
    uint64_t peak_spilled_bytes;
    uint64_t texture_bytes[1 + SHARES_MAX_FORMATS];
    uint64_t peak_texture_bytes[1 + SHARES_MAX_FORMATS];
} shares;

/* Adds an allocation to the tallies. `bytes` is what the row's allocation takes on this device. */
share_entry shares_add(shares *self, berth_manager *gpu, berth_allocation allocation, const trace_row *row,
                       uint32_t pool, uint64_t bytes);
void shares_remove(shares *self, const share_entry *entry);

#endif
