/* Queues that run nothing until they are told to, or are waited for. */
#include "backend/sim/sim.h"

#include <stdlib.h>

#include "memory/allocation.h"

typedef struct sim_batch {
    struct sim_batch *next;
    berth_submission submission;
    uint32_t count;
    berth_sim_work works[];
} sim_batch;

berth_status berth_sim_enqueue(backend *self, const berth_submission *submission, const void *lists, uint32_t count) {
    sim_batch *batch = malloc(sizeof *batch + count * sizeof *batch->works);
    if (!batch)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    *batch = (sim_batch){NULL, *submission, count};
    for (uint32_t index = 0; index < count; index++)
        batch->works[index] = *((const berth_sim_work *const *)lists)[index];
    sim_backend *sim = sim_of(self);
    berth_ticket signal = submission->signal;
    sim_queue *queue = &sim->queues[signal.queue];
    lock_queue(self, signal.queue);
    lock_acquire(&sim->mutex);
    bool in_order = signal.value > queue->promised;
    for (uint32_t index = 0; index < submission->wait_count; index++)
        in_order &= submission->waits[index].value <= sim->queues[submission->waits[index].queue].promised;
    berth_status status = BERTH_OK;
    if (in_order) {
        *(queue->first ? &queue->last->next : &queue->first) = batch;
        queue->last = batch;
        queue->promised = signal.value;
    } else {
        status = VIOLATION(sim, "a submission takes a fence back, or waits for a value that nothing signals");
        free(batch);
    }
    lock_release(&sim->mutex);
    unlock_queue(self, signal.queue);
    return status;
}

/* A queue whose first batch can run, and has to before that of `queue` can. Batches wait only for older ones. */
static sim_queue *unblocked(sim_backend *sim, sim_queue *queue) {
    for (uint32_t index = 0; index < queue->first->submission.wait_count;) {
        berth_ticket wait = queue->first->submission.waits[index++];
        if (sim->queues[wait.queue].reached < wait.value) {
            queue = &sim->queues[wait.queue];
            index = 0;
        }
    }
    return queue;
}

void berth_sim_run_until(sim_backend *sim, berth_queue queue, uint64_t value) {
    while (sim->queues[queue].first && sim->queues[queue].reached < value) {
        sim_queue *runner = unblocked(sim, &sim->queues[queue]);
        sim_batch *batch = runner->first;
        for (uint32_t index = 0; index < batch->count; index++)
            batch->works[index].run(batch->works[index].user);
        runner->reached = batch->submission.signal.value;
        runner->first = batch->next;
        free(batch);
    }
}

void berth_sim_drop_pending(sim_queue *queue) {
    while (queue->first) {
        sim_batch *batch = queue->first;
        queue->first = batch->next;
        free(batch);
    }
}

berth_status berth_sim_await(backend *self, berth_queue queue, uint64_t value, uint64_t timeout_ns, uint64_t *reached) {
    sim_backend *sim = sim_of(self);
    berth_status status = BERTH_OK;
    lock_acquire(&sim->mutex);
    if (value > sim->queues[queue].promised)
        status = VIOLATION(sim, "a wait for fence value %" PRIu64 ", which nothing signals", value);
    else if (timeout_ns == BERTH_FOREVER)
        berth_sim_run_until(sim, queue, value);
    *reached = sim->queues[queue].reached;
    lock_release(&sim->mutex);
    return status;
}

static berth_status expect_queue(berth_manager *gpu, berth_queue queue) {
    RETURN_IF_FAILED(berth_expect_backend(gpu, &berth_sim_ops, "sim"));
    return (uint32_t)queue < BERTH_QUEUE_COUNT ? BERTH_OK
                                               : REFUSE(engine_of(gpu), "queue %d is none of berth_queue", (int)queue);
}

berth_status berth_sim_submit(berth_manager *gpu, const berth_submission *submission,
                              const berth_sim_work *const *lists, uint32_t count) {
    if (!submission || submission->wait_count > BERTH_QUEUE_COUNT || (count && !lists))
        return BERTH_ERROR_INVALID_ARGUMENT;
    RETURN_IF_FAILED(expect_queue(gpu, submission->signal.queue));
    for (uint32_t index = 0; index < submission->wait_count; index++)
        RETURN_IF_FAILED(expect_queue(gpu, submission->waits[index].queue));
    return berth_sim_enqueue(gpu->device.driver, submission, lists, count);
}

berth_status berth_sim_advance(berth_manager *gpu, berth_queue queue, uint64_t submissions) {
    RETURN_IF_FAILED(expect_queue(gpu, queue));
    sim_backend *sim = sim_of(gpu->device.driver);
    lock_acquire(&sim->mutex);
    berth_sim_run_until(sim, queue, add_saturated(sim->queues[queue].reached, submissions));
    lock_release(&sim->mutex);
    return BERTH_OK;
}
