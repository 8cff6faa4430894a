/* Collects the text that Berth gives a writer, and takes snapshots for tests. */
#include "support/harness/written.h"

#include "base/host.h"
#include "base/platform.h"
#include "support/harness/test.h"

berth_snapshot *snapshot_of(berth_manager *gpu) {
    berth_snapshot *snapshot;
    OK(berth_snapshot_create(gpu, &snapshot));
    require(snapshot);
    return snapshot;
}

static bool keep(void *user, const char *text, size_t size) {
    written *kept = user;
    if (++kept->calls == kept->failing_call)
        return false;
    if (kept->size + size >= kept->capacity) {
        kept->capacity = 2 * (kept->size + size);
        char *larger = allocate_or_exit(kept->capacity, 1);
        if (kept->text)
            memcpy(larger, kept->text, kept->size);
        free(kept->text);
        kept->text = larger;
    }
    memcpy(kept->text + kept->size, text, size);
    kept->size += size;
    return true;
}

berth_writer writer_to(written *kept) {
    return (berth_writer){keep, kept};
}

uint64_t count_in(const written *kept, const char *words) {
    uint64_t count = 0;
    size_t length = strlen(words);
    for (size_t at = 0; at + length <= kept->size; at++)
        count += kept->text[at] == *words && !memcmp(kept->text + at, words, length);
    return count;
}

replay_result replay_written(const written *trace) {
    char path[64];
    snprintf(path, sizeof path, "trace-%016" PRIx64 ".csv", scramble(berth__clock_ns() ^ (uintptr_t)trace));
    FILE *file = fopen(path, "wb");
    require(file);
    fwrite(trace->text, 1, trace->size, file);
    fclose(file);
    replay_result result;
    problem why;
    bool played = replay_run(&(replay_desc){.trace = path, .fixture.backend = FIXTURE_BACKEND_SIM}, &result, &why);
    remove(path);
    replay_pools_free(&result.pools);
    if (!played)
        fail_msg("%s", why.text);
    return result;
}
