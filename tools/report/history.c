/* Samples the memory figures of each frame, and merges samples when the array is full. */
#include "report/history.h"

#include "base/number.h"

static history_sample merge(history_sample a, history_sample b) {
    return (history_sample){max_u64(a.live, b.live), max_u64(a.reserved, b.reserved), max_u64(a.video, b.video),
                            min_u64(a.budget, b.budget)};
}

static void read_budgets(berth_manager *gpu, history_sample *sample) {
    const berth_device_info *device = berth_device_get(gpu);
    sample->video = sample->budget = 0;
    for (uint32_t heap = 0; heap < device->heap_count; heap++) {
        berth_budget budget;
        if (device->heaps[heap].device_local && berth_budget_get(gpu, heap, &budget) == BERTH_OK) {
            sample->video += budget.reserved - budget.evicted;
            sample->budget += budget.budget;
        }
    }
}

void history_note(history *self, berth_manager *gpu, const berth_stats *stats, uint64_t frame) {
    /* The budgets are read only when the frame or the reserved bytes change, because asking the driver is slow and a
     * trace has many peaks in a frame. */
    if (!self->count || frame != self->frame || stats->reserved_bytes != self->last.reserved)
        read_budgets(gpu, &self->last);
    self->frame = frame;
    self->last.live = stats->live_bytes;
    self->last.reserved = stats->reserved_bytes;
    history_add(self, self->last, frame);
}

void history_add(history *self, history_sample sample, uint64_t frame) {
    if (frame >> self->shift == HISTORY_SAMPLES) {
        self->shift++;
        self->count /= 2;
        for (size_t index = 0; index < self->count; index++)
            self->samples[index] = merge(self->samples[2 * index], self->samples[2 * index + 1]);
    }
    if (frame >> self->shift == self->count)
        self->samples[self->count++] = sample;
    else
        self->samples[self->count - 1] = merge(self->samples[self->count - 1], sample);
}

cJSON *history_to_json(const history *self) {
    cJSON *root = cJSON_CreateObject();
    json_add_count(root, "step", 1ULL << self->shift);
    cJSON *samples = cJSON_AddArrayToObject(root, "samples");
    for (const history_sample *sample = self->samples; sample < self->samples + self->count; sample++) {
        cJSON *entry = json_append_object(samples);
        json_add_count(entry, "live", sample->live);
        json_add_count(entry, "reserved", sample->reserved);
        json_add_count(entry, "video", sample->video);
        json_add_count(entry, "budget", sample->budget);
    }
    return root;
}
