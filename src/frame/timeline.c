/* Submitting to the queues, and waiting for them. */
#include "frame/frames.h"

static const char *name_of(berth_queue queue) {
    return queue == BERTH_QUEUE_GRAPHICS  ? "the graphics queue"
           : queue == BERTH_QUEUE_COMPUTE ? "the compute queue"
                                          : "the copy queue";
}

/* Refuses a ticket that no wait would see the end of, and names the queue that really serves it. */
static berth_status settle_ticket(berth_manager *gpu, const frames *self, berth_ticket *ticket) {
    ticket->queue = berth_fenced_queue(gpu, ticket->queue);
    if (ticket->queue == BERTH_QUEUE_COUNT)
        return device_is_lost(&gpu->device) ? BERTH_ERROR_DEVICE_LOST : BERTH_ERROR_INVALID_ARGUMENT;
    uint64_t submitted = load_u64(&self->timelines[ticket->queue].submitted);
    if (ticket->value > submitted)
        return REFUSE(engine_of(gpu),
                      "a wait for ticket %" PRIu64 " of %s could never end: the last one submitted is %" PRIu64,
                      ticket->value, name_of(ticket->queue), submitted);
    return BERTH_OK;
}

berth_status berth_ticket_wait(berth_manager *gpu, berth_ticket ticket, uint64_t timeout_ns) {
    frames *self;
    RETURN_IF_FAILED(berth_frames_of(gpu, "wait for a ticket", &self));
    RETURN_IF_FAILED(settle_ticket(gpu, self, &ticket));
    timeline *line = &self->timelines[ticket.queue];
    if (ticket.value <= load_u64(&line->reached))
        return BERTH_OK;
    uint64_t reached;
    berth_status status = device_await(&gpu->device, ticket.queue, ticket.value, timeout_ns, &reached);
    if (status != BERTH_OK)
        return FAIL_STEP(gpu, status, "wait for", name_of(ticket.queue));
    if (reached > load_u64(&line->reached))
        store_u64(&line->reached, reached);
    return reached >= ticket.value ? BERTH_OK : BERTH_ERROR_TIMEOUT;
}

/* One wait for each queue is enough. Those that are known to be over stay, since they order memory too. */
static berth_status merge_waits(berth_manager *gpu, const frames *self, const berth_submit_desc *desc,
                                berth_submission *made) {
    uint64_t values[BERTH_QUEUE_COUNT] = {0};
    for (uint32_t index = 0; index < desc->wait_count; index++) {
        berth_ticket ticket = desc->waits[index];
        RETURN_IF_FAILED(settle_ticket(gpu, self, &ticket));
        values[ticket.queue] = max_u64(values[ticket.queue], ticket.value);
    }
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        if (values[queue])
            made->waits[made->wait_count++] = (berth_ticket){values[queue], (berth_queue)queue};
    return BERTH_OK;
}

berth_status berth_submit_prepare(berth_manager *gpu, const berth_submit_desc *desc, berth_submission *submission) {
    if (submission)
        *submission = (berth_submission){0};
    if (!desc || !submission)
        return BERTH_ERROR_INVALID_ARGUMENT;
    frames *self;
    RETURN_IF_FAILED(berth_frames_for_submitting(gpu, "submit", &self));
    if (desc->wait_count && !desc->waits)
        return REFUSE(engine_of(gpu), "cannot submit: it counts %u waits, but they are null", desc->wait_count);
    berth_submission made = {.signal.queue = desc->queue};
    RETURN_IF_FAILED(settle_ticket(gpu, self, &made.signal));
    RETURN_IF_FAILED(merge_waits(gpu, self, desc, &made));
    timeline *line = &self->timelines[made.signal.queue];
    lock_acquire(&line->submitting);
    store_u64(&line->preparer, berth_thread_id());
    made.signal.value = load_u64(&line->submitted) + 1;
    *submission = made;
    return BERTH_OK;
}

static berth_status conclude(berth_manager *gpu, const berth_submission *submission, bool was_submitted) {
    if (!gpu || !submission)
        return BERTH_ERROR_INVALID_ARGUMENT;
    frames *self = load_pointer(&gpu->frames);
    berth_ticket signal = submission->signal;
    timeline *line = self && (uint32_t)signal.queue < BERTH_QUEUE_COUNT ? &self->timelines[signal.queue] : NULL;
    if (!line || load_u64(&line->preparer) != berth_thread_id() || signal.value != load_u64(&line->submitted) + 1)
        return REFUSE(engine_of(gpu), "cannot %s the submission: it is not the one that this thread has prepared",
                      was_submitted ? "commit" : "cancel");
    if (was_submitted)
        store_u64(&line->submitted, signal.value);
    store_u64(&line->preparer, 0);
    lock_release(&line->submitting);
    return BERTH_OK;
}

berth_status berth_submit_commit(berth_manager *gpu, const berth_submission *submission) {
    return conclude(gpu, submission, true);
}

berth_status berth_submit_cancel(berth_manager *gpu, const berth_submission *submission) {
    return conclude(gpu, submission, false);
}

static berth_status submit(berth_manager *gpu, const berth_submit_desc *desc, berth_submission *submission) {
    if (!gpu || !desc)
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (desc->list_count && !desc->lists)
        return REFUSE(engine_of(gpu), "cannot submit: it counts %u lists, but they are null", desc->list_count);
    RETURN_IF_FAILED(berth_submit_prepare(gpu, desc, submission));
    berth_status status = device_submit(&gpu->device, submission, desc->lists, desc->list_count);
    conclude(gpu, submission, status == BERTH_OK);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "submit to", name_of(submission->signal.queue));
}

berth_status berth_submit(berth_manager *gpu, const berth_submit_desc *desc, berth_ticket *ticket) {
    berth_submission submission = {0};
    berth_status status = submit(gpu, desc, &submission);
    /* Only now, since it may be one of the waits. */
    if (ticket)
        *ticket = status == BERTH_OK ? submission.signal : (berth_ticket){0};
    return status;
}
