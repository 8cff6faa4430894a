/* Takes snapshots during a run, and writes the dump and the report at its end. */
#include "report/capture.h"

#include <stdlib.h>
#include <string.h>

#include "report/report.h"

/* A peak that is higher by one part in this many always gets a snapshot, so the dump is within 2% of the true peak. */
#define PEAK_RISE_DIVISOR 50
/* A smaller rise gets a snapshot only if the snapshot has fewer than this many allocations for each call of
 * capture_note since the previous snapshot. */
#define SNAPSHOT_ALLOCATIONS_PER_NOTE 16

typedef struct gathered {
    char *text;
    size_t size;
} gathered;

bool capture_open(capture **made, const char *dump, const char *report, const char *const *inputs, problem *why) {
    *made = NULL;
    if (!dump && !report)
        return true;
    if (dump && report && !strcmp(dump, report))
        return PROBLEM_AT(why, dump, 0, "the dump and the report cannot be one file");
    capture *self = allocate_or_exit(1, sizeof *self);
    self->run = cJSON_CreateObject();
    if ((dump && !output_open(&self->dump, dump, inputs, why)) ||
        (report && !output_open(&self->report, report, inputs, why))) {
        capture_close(self);
        return false;
    }
    *made = self;
    return true;
}

/* A snapshot takes time linear in the allocations, so a new peak gets one only if it is much higher, or if enough calls
 * have passed to pay for it. */
static bool is_worth_a_snapshot(const capture *self) {
    if (!self->snapshot)
        return true;
    uint64_t taken = self->snapshot->totals.live_bytes;
    return self->latest.live_bytes > taken &&
           (self->latest.live_bytes - taken > taken / PEAK_RISE_DIVISOR ||
            self->latest.allocations < SNAPSHOT_ALLOCATIONS_PER_NOTE * self->notes_since);
}

bool capture_note(capture *self, berth_manager *gpu, uint64_t frame) {
    self->latest = berth_stats_get(gpu);
    history_note(&self->past, gpu, &self->latest, frame);
    self->notes_since++;
    berth_snapshot *taken;
    if (!is_worth_a_snapshot(self) || berth_snapshot_create(gpu, &taken) != BERTH_OK)
        return false;
    berth_snapshot_destroy(self->snapshot);
    self->snapshot = taken;
    self->snapshot_frame = frame;
    self->notes_since = 0;
    return true;
}

/* Appends text to the buffer. If there is no buffer yet, only counts the bytes. */
static bool gather(void *user, const char *text, size_t size) {
    gathered *all = user;
    if (all->text)
        memcpy(all->text + all->size, text, size);
    all->size += size;
    return true;
}

static bool write_report(capture *self, const char *dump, const char *title, problem *why) {
    json_add_count(self->run, "frame", self->snapshot_frame);
    json_add_count(self->run, "peak_reserved_bytes", self->latest.peak_reserved_bytes);
    json_add_count(self->run, "uploaded_bytes", self->latest.uploaded_bytes);
    json_add_count(self->run, "moved_bytes", self->latest.moved_bytes);
    json_add_count(self->run, "evicted_bytes", self->latest.evicted_bytes);
    cJSON_AddItemToObject(self->run, "history", history_to_json(&self->past));
    dump_contents contents;
    if (!dump_parse(dump, title, &contents, why))
        return false;
    report_write(&contents, title, self->run, self->report.stream);
    dump_free(&contents);
    return output_commit(&self->report, why);
}

bool capture_write(capture *self, const char *title, problem *why) {
    if (!self)
        return true;
    gathered dump = {0};
    if (!berth_snapshot_dump(self->snapshot, (berth_writer){gather, &dump}))
        return PROBLEM(why, "there was no host memory for a snapshot");
    dump = (gathered){allocate_or_exit(dump.size + 1, 1), 0};
    berth_snapshot_dump(self->snapshot, (berth_writer){gather, &dump});
    if (self->dump.stream)
        fwrite(dump.text, 1, dump.size, self->dump.stream);
    bool written =
        output_commit(&self->dump, why) && (!self->report.stream || write_report(self, dump.text, title, why));
    free(dump.text);
    return written;
}

void capture_close(capture *self) {
    if (!self)
        return;
    output_discard(&self->dump);
    output_discard(&self->report);
    berth_snapshot_destroy(self->snapshot);
    free(self->labels);
    cJSON_Delete(self->run);
    free(self);
}
