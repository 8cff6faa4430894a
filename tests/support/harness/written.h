/* Snapshots, and what Berth has given a writer. */
#ifndef BERTH_TESTS_WRITTEN_H
#define BERTH_TESTS_WRITTEN_H

#include "replay/replay.h"

/* All zero is empty. The text is terminated, and has to be freed. */
typedef struct written {
    char *text;
    size_t size;
    size_t capacity;
    uint64_t calls;
    uint64_t failing_call; /* from 1 */
} written;

berth_snapshot *snapshot_of(berth_manager *gpu);
berth_writer writer_to(written *kept);
uint64_t count_in(const written *kept, const char *words);

/* On the simulated device; expects a sound trace. The result's pools are freed already. */
replay_result replay_written(const written *trace);

#endif
