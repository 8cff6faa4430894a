/* Takes snapshots for tests, and collects the text that Berth gives a writer. */
#ifndef BERTH_TESTS_WRITTEN_H
#define BERTH_TESTS_WRITTEN_H

#include "replay/replay.h"

/* The collected text. A zeroed structure is empty. The text ends with a zero byte, and the caller frees it. */
typedef struct written {
    char *text;
    size_t size;
    size_t capacity;
    uint64_t calls;
    uint64_t failing_call; /* the number of the call to fail, counting from 1; 0 for none */
} written;

berth_snapshot *snapshot_of(berth_manager *gpu);
berth_writer writer_to(written *kept);
uint64_t count_in(const written *kept, const char *words);

/* Replays the text as a trace on the simulated device, and expects it to be valid. The result's pools are already
 * freed. */
replay_result replay_written(const written *trace);

#endif
