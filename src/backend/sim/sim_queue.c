/* The simulated device's queues. They run nothing until berth_sim_advance is called, or something waits for them. */
#include "backend/sim/sim.h"

typedef struct sim_batch {
    struct sim_batch *next;
    berth_submission submission;
    sim_clock clock;
    berth_sim_work works[];
} sim_batch;

static void drop_batch(sim_batch *batch) {
    for (uint32_t index = 0; index < batch->submission.list_count; index++)
        berth__sim_drop_recording(batch->works[index].recorded);
    free(batch);
}

/* Makes `clock` follow a submission, and everything that it follows. One that is older than the history counts as a
 * later one, which can hide a hazard but not invent one. */
static void merge_clock(sim_clock *clock, const sim_backend *sim, berth_ticket passed) {
    const sim_clock *earlier = &sim->queues[passed.queue].history[passed.value % HISTORY_LENGTH];
    clock->after[passed.queue] = max_u64(clock->after[passed.queue], passed.value);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT && passed.value; queue++)
        clock->after[queue] = max_u64(clock->after[queue], earlier->after[queue]);
}

static sim_clock clock_of(const sim_backend *sim, const berth_submission *submission) {
    const sim_queue *own = &sim->queues[submission->signal.queue];
    sim_clock clock = own->history[own->last_submitted % HISTORY_LENGTH];
    clock.ticket = submission->signal;
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        merge_clock(&clock, sim, (berth_ticket){sim->queues[queue].seen_by_host, (berth_queue)queue});
    for (uint32_t index = 0; index < submission->wait_count; index++)
        merge_clock(&clock, sim, submission->waits[index]);
    return clock;
}

static berth_status accept(sim_backend *sim, sim_batch *batch) {
    const berth_submission *submission = &batch->submission;
    sim_queue *queue = &sim->queues[submission->signal.queue];
    bool is_complete = true;
    for (uint32_t index = 0; index < submission->list_count; index++) {
        berth_sim_work *work = ((berth_sim_work *const *)submission->lists)[index];
        sim_recording *recording;
        is_complete &= berth__sim_take_recording(work, &recording);
        batch->works[index] = (berth_sim_work){work->run, work->user, recording};
    }
    bool in_order = submission->signal.value > queue->last_submitted;
    for (uint32_t index = 0; index < submission->wait_count; index++)
        in_order &= submission->waits[index].value <= sim->queues[submission->waits[index].queue].last_submitted;
    if (!in_order)
        return VIOLATION(sim, "a submission takes a fence back, or waits for a value that nothing signals");
    if (!is_complete)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    batch->clock = clock_of(sim, submission);
    *(queue->first ? &queue->last->next : &queue->first) = batch;
    queue->last = batch;
    queue->last_submitted = submission->signal.value;
    queue->history[queue->last_submitted % HISTORY_LENGTH] = batch->clock;
    return BERTH_OK;
}

berth_status berth__sim_submit(backend *self, const berth_submission *submission, const void *extras) {
    (void)extras;
    sim_batch *batch = malloc(sizeof *batch + submission->list_count * sizeof *batch->works);
    if (!batch)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    *batch = (sim_batch){.submission = *submission};
    lock_queue(self, submission->signal.queue);
    lock_acquire(&sim_of(self)->mutex);
    berth_status status = accept(sim_of(self), batch);
    if (status != BERTH_OK)
        drop_batch(batch);
    lock_release(&sim_of(self)->mutex);
    unlock_queue(self, submission->signal.queue);
    return status;
}

/* Follows the waits of the first batch of `queue` to a queue that can run now. This ends, since a batch waits only for
 * older ones. */
static sim_queue *first_runnable(sim_backend *sim, sim_queue *queue) {
    for (uint32_t index = 0; index < queue->first->submission.wait_count;) {
        berth_ticket wait = queue->first->submission.waits[index++];
        if (sim->queues[wait.queue].reached < wait.value) {
            queue = &sim->queues[wait.queue];
            index = 0;
        }
    }
    return queue;
}

void berth__sim_run_until(sim_backend *sim, berth_queue queue, uint64_t value) {
    while (sim->queues[queue].first && sim->queues[queue].reached < value) {
        sim_queue *runnable = first_runnable(sim, &sim->queues[queue]);
        sim_batch *batch = runnable->first;
        assert(runnable->reached < runnable->last_submitted);
        for (const berth_sim_work *work = batch->works; work < batch->works + batch->submission.list_count; work++) {
            berth__sim_run_recording(sim, &batch->clock, work->recorded);
            if (work->run)
                CALL_ENGINE(work->run(work->user));
        }
        runnable->full_barriers += sim->base.info.api == BERTH_API_D3D12;
        runnable->reached = batch->submission.signal.value;
        runnable->first = batch->next;
        drop_batch(batch);
    }
}

void berth__sim_drop_pending(sim_queue *queue) {
    while (queue->first) {
        sim_batch *batch = queue->first;
        queue->first = batch->next;
        drop_batch(batch);
    }
}

berth_status berth__sim_await(backend *self, berth_queue queue, uint64_t value, uint64_t timeout_ns,
                              uint64_t *reached) {
    sim_backend *sim = sim_of(self);
    berth_status status = BERTH_OK;
    lock_acquire(&sim->mutex);
    if (value > sim->queues[queue].last_submitted)
        status = VIOLATION(sim, "a wait for fence value %" PRIu64 ", which nothing signals", value);
    else if (timeout_ns == BERTH_FOREVER)
        berth__sim_run_until(sim, queue, value);
    *reached = sim->queues[queue].seen_by_host = sim->queues[queue].reached;
    return sim_unlock(self, status);
}

/* The host waits for the list, so it counts as following all other work. */
berth_status berth__sim_run_list(backend *self, void *list) {
    sim_backend *sim = sim_of(self);
    sim_clock alone = {.after = {UINT64_MAX, UINT64_MAX, UINT64_MAX}};
    sim_recording *recording;
    lock_queue(self, BERTH_QUEUE_GRAPHICS);
    lock_acquire(&sim->mutex);
    berth__sim_run_until(sim, BERTH_QUEUE_GRAPHICS, UINT64_MAX);
    berth__sim_take_recording(list, &recording);
    berth_status status = berth__sim_run_recording(sim, &alone, recording);
    berth__sim_drop_recording(recording);
    lock_release(&sim->mutex);
    unlock_queue(self, BERTH_QUEUE_GRAPHICS);
    return status;
}
