/* The frame layer's state, which is made on first use. */
#ifndef BERTH_FRAME_FRAMES_H
#define BERTH_FRAME_FRAMES_H

#include <berth/frame.h>

#include "base/array.h"
#include "frame/frame_memory.h"

/* The top bits of a ticket's value. All but the first count something that has no fence value yet. */
typedef enum ticket_kind {
    TICKET_OF_FENCE,
    TICKET_OF_BATCH,
    TICKET_OF_BORROWED,
    TICKET_OF_FRAME,
} ticket_kind;

#define TICKET_NUMBER_BITS 62

static inline berth_ticket ticket_of(ticket_kind kind, uint64_t number) {
    return (berth_ticket){(uint64_t)kind << TICKET_NUMBER_BITS | number, BERTH_QUEUE_GRAPHICS};
}

static inline ticket_kind kind_of_ticket(berth_ticket ticket) {
    return (ticket_kind)(ticket.value >> TICKET_NUMBER_BITS);
}

static inline uint64_t number_of_ticket(berth_ticket ticket) {
    return ticket.value & ((1ULL << TICKET_NUMBER_BITS) - 1);
}

/* The state of a later layer starts with its hooks. These are called with the submission lock held, and an engine's
 * submission that was resolved is always concluded. */
typedef struct barrier_hooks {
    berth_status (*resolve)(berth_manager *gpu, berth_submission *submission);
    void (*conclude)(berth_manager *gpu, const berth_submission *submission, bool was_submitted);
    void (*finish)(berth_manager *gpu);
} barrier_hooks;

/* These are called without it. A zero ticket stands for all transfers. */
typedef struct transfer_hooks {
    berth_status (*submit)(berth_manager *gpu, bool begins_frame);
    berth_status (*wait)(berth_manager *gpu, berth_ticket ticket, uint64_t deadline, bool only_until_submitted);
    void (*trim)(berth_manager *gpu);
    void (*free_finished)(berth_manager *gpu, uint64_t destroyed);
    void (*finish)(berth_manager *gpu);
} transfer_hooks;

#define ALL_FRAMES UINT64_MAX

typedef struct descriptor_hooks {
    void (*collect)(berth_manager *gpu, uint64_t complete_frame);
    void (*finish)(berth_manager *gpu);
} descriptor_hooks;

/* Matches no caller. A fiber may yield within berth_submit, and its thread is then free to run another that submits. */
#define SUBMITTING_IN_ONE_STEP UINT64_MAX

#define LIST_IS_TAKEN UINT64_MAX

typedef struct pooled_list {
    own_list list;
    uint64_t busy_until;
} pooled_list;

typedef struct timeline {
    _Alignas(CACHE_LINE) shared_u64 submitted;
    shared_u64 reached; /* at least; threads that race may leave it lower */
    shared_u64 told;    /* the last value that covers work of the engine's */
    uint64_t transfers_followed;
    ARRAY_OF(pooled_list) lists;
} timeline;

typedef struct ended_frame {
    berth_ticket tickets[BERTH_QUEUE_COUNT];
    retired garbage;
} ended_frame;

/* What was destroyed without frames, and what has to pass before it is freed. */
typedef struct fenced_garbage {
    retired garbage;
    uint64_t batch; /* of transfers */
    uint64_t fences[BERTH_QUEUE_COUNT];
} fenced_garbage;

/* More than the submissions that an engine keeps in flight. Past this the newest groups are merged, and wait longer. */
#define MAX_FENCED_GROUPS 16

/* Where a range of readback memory goes when its frame is complete. */
typedef struct frame_delivery {
    uint64_t frame;
    const void *from;
    void *to;
    uint64_t size;
} frame_delivery;

typedef struct frames {
    shared_pointer barriers;
    shared_pointer transfers;
    shared_pointer descriptors;
    shared_u64 begun; /* frames */

    /* Held from choosing a fence's value to submitting it, since a fence only goes up. It guards Berth's lists and the
     * states of resources too, and is taken before the engine's queue lock. */
    _Alignas(CACHE_LINE) lock submitting;
    shared_u64 preparer;  /* the caller_id of who holds it for an engine's submission, SUBMITTING_IN_ONE_STEP, or 0 */
    shared_u32 prepared;  /* stands for the signal of the submission that waits for its second step, or is 0 */
    uint64_t transferred; /* the graphics queue's value after the last batch of transfers */
    uint64_t mapped;      /* and after the last mapping of tiles */
    timeline timelines[BERTH_QUEUE_COUNT];

    frame_memory memory;
    frame_memory readback;
    ARRAY_OF(frame_delivery) deliveries; /* under the readback memory's lock */

    lock mutex;     /* for the rest, and taken before any other */
    uint64_t ended; /* counts of frames */
    uint64_t collected;
    ended_frame pending[BERTH_MAX_FRAMES_IN_FLIGHT];
    fenced_garbage fenced[MAX_FENCED_GROUPS]; /* oldest first */
    uint32_t fenced_count;
    retired unfenced; /* gathered after those, and in no group or frame yet */
} frames;

/* Both log their failure, as one to do `step`. The second also refuses a thread that is between the two steps of a
 * submission, which would wait for itself. */
berth_status berth_frames_of(berth_manager *gpu, const char *step, frames **self);
berth_status berth_frames_for_submitting(berth_manager *gpu, const char *step, frames **self);

/* Once they are made. */
static inline frames *frames_in(const berth_manager *gpu) {
    return load_pointer(&gpu->frames);
}

/* Whether the caller is between the two steps of a submission, and so would wait for itself to submit again. */
static inline bool caller_has_prepared(const berth_manager *gpu) {
    const frames *self = frames_in(gpu);
    uint64_t preparer = self ? load_u64(&self->preparer) : 0;
    return preparer && preparer != SUBMITTING_IN_ONE_STEP && preparer == caller_id(gpu);
}

static inline uint32_t frames_in_flight(const berth_manager *gpu) {
    uint32_t count = gpu->device.driver->config.frames_in_flight;
    return count ? count : DEFAULT_FRAMES_IN_FLIGHT;
}

static inline uint64_t deadline_after(uint64_t timeout_ns) {
    return timeout_ns ? add_saturated(berth_clock_ns(), timeout_ns) : 0;
}

static inline uint64_t time_until(uint64_t deadline) {
    return deadline == BERTH_FOREVER || !deadline ? deadline : subtract_or_zero(deadline, berth_clock_ns());
}

/* The queue whose fence stands for `queue`; BERTH_QUEUE_COUNT, and a message, if there is none. */
berth_queue berth_fenced_queue(berth_manager *gpu, berth_queue queue);

/* For a fence's ticket that is submitted, of a queue that serves itself. */
berth_status berth_fence_wait(berth_manager *gpu, berth_ticket ticket, uint64_t timeout_ns);

/* As berth_submit, with what only the back end knows of. */
berth_status berth_submit_with(berth_manager *gpu, const berth_submit_desc *desc, const void *extras,
                               berth_ticket *ticket);

/* One wait for each queue is enough. Those that are known to be over stay, since they order memory too. */
void berth_submission_add_wait(berth_submission *submission, berth_ticket ticket);

/* The rest of this group needs the submission lock. These two take the queue, the lists and the waits, and choose the
 * value. The first also resolves the lists that have recorders. */
berth_status berth_submit_resolving(berth_manager *gpu, berth_submission *submission);
berth_status berth_submit_plain(berth_manager *gpu, berth_submission *submission);
/* To the graphics queue. */
berth_status berth_submit_mappings(berth_manager *gpu, berth_submission *submission, tile_batch tiles);

/* A list of Berth's is for its queue's next submission. */
berth_status berth_list_open(berth_manager *gpu, berth_queue queue, void **list);
berth_status berth_list_close(berth_manager *gpu, berth_queue queue, void *list);
/* `value` is that submission's, or 0 if there is to be none. */
void berth_lists_conclude(berth_manager *gpu, berth_queue queue, uint64_t value);

/* Moves all fenced garbage to `unfenced`, for a caller with a later fence. Needs the lock. */
void berth_frames_unfence(frames *self);

/* Frees every frame that is complete, and waits for as many as it takes to leave at most `most_pending`. Needs the
 * lock. */
berth_status berth_frames_collect(berth_manager *gpu, frames *self, uint64_t most_pending, uint64_t deadline);
berth_status berth_frame_wait(berth_manager *gpu, frames *self, uint64_t frame, uint64_t timeout_ns);

/* Counts from 1; 0 between frames. */
static inline uint64_t open_frame_number(const berth_manager *gpu) {
    uint64_t salted = load_u64(&gpu->open_frame);
    return salted ? salted - ((uint64_t)gpu->records.first_generation << 31) : 0;
}

#endif
