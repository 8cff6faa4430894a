/* Checks a dump's General.Run, and converts it to the form that the page reads. */
#include "report/dump_run.h"

#include <stdlib.h>

#include "report/history.h"

static bool read_count(const cJSON *value, uint64_t *count) {
    if (!value || !cJSON_IsNumber(value) || !(value->valuedouble >= 0 && value->valuedouble <= 0x1p64))
        return false;
    /* UINT64_MAX rounds up to 2^64 as a double. */
    *count = value->valuedouble < 0x1p64 ? (uint64_t)value->valuedouble : UINT64_MAX;
    return true;
}

static bool read_sample(const cJSON *row, history_sample *sample) {
    return cJSON_IsArray(row) && read_count(cJSON_GetArrayItem(row, 0), &sample->live) &&
           read_count(cJSON_GetArrayItem(row, 1), &sample->reserved) &&
           read_count(cJSON_GetArrayItem(row, 2), &sample->video) &&
           read_count(cJSON_GetArrayItem(row, 3), &sample->budget);
}

/* Returns the number of frames, or 0 if one of them is malformed. */
static uint64_t read_frames(const cJSON *frames, cJSON *run) {
    history *past = allocate_or_exit(1, sizeof *past);
    const cJSON *row = frames && cJSON_IsArray(frames) ? frames->child : NULL;
    uint64_t count = 0;
    for (history_sample sample; row && read_sample(row, &sample); row = row->next)
        history_add(past, sample, count++);
    cJSON_AddItemToObject(run, "history", history_to_json(past));
    free(past);
    return row ? 0 : count;
}

static bool read_run(const cJSON *source, const char *path, cJSON *run, problem *why) {
    static const struct {
        const char *in_dump, *in_page;
    } totals[] = {{"PeakReservedBytes", "peak_reserved_bytes"},
                  {"UploadedBytes", "uploaded_bytes"},
                  {"MovedBytes", "moved_bytes"},
                  {"EvictedBytes", "evicted_bytes"}};
    uint64_t frame_count = read_frames(cJSON_GetObjectItem(source, "Frames"), run), value;
    if (!frame_count)
        return PROBLEM_AT(why, path, 0, "General.Run.Frames must list [live, reserved, video, budget] for each frame");
    if (!read_count(cJSON_GetObjectItem(source, "Frame"), &value) || value >= frame_count)
        return PROBLEM_AT(why, path, 0, "General.Run.Frame must be an index into General.Run.Frames");
    json_add_count(run, "frame", value);
    for (size_t index = 0; index < COUNT_OF(totals); index++) {
        if (!read_count(cJSON_GetObjectItem(source, totals[index].in_dump), &value))
            return PROBLEM_AT(why, path, 0, "General.Run.%s must be a number of bytes", totals[index].in_dump);
        json_add_count(run, totals[index].in_page, value);
    }
    return true;
}

bool dump_read_run(const dump_contents *contents, const char *path, cJSON **run, const char **title, problem *why) {
    const cJSON *source = cJSON_GetObjectItem(cJSON_GetObjectItem(contents->source, "General"), "Run");
    *run = NULL;
    if (!cJSON_IsObject(source))
        return true;
    const char *own_title = cJSON_GetStringValue(cJSON_GetObjectItem(source, "Title"));
    if (own_title)
        *title = own_title;
    *run = cJSON_CreateObject();
    return read_run(source, path, *run, why);
}
