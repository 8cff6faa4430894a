/* The frame layer's state, which is made on first use. */
#ifndef BERTH_FRAME_FRAMES_H
#define BERTH_FRAME_FRAMES_H

#include <berth/frame.h>

#include "base/array.h"
#include "frame/frame_memory.h"
#include "memory/manager/deferred.h"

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

#define ALL_FRAMES UINT64_MAX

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

/* Where a range of readback memory goes when its frame is complete. */
typedef struct frame_delivery {
    uint64_t frame;
    const void *from;
    void *to;
    uint64_t size;
} frame_delivery;

typedef struct frame_module {
    module_base base;

    /* Held from choosing a fence's value to submitting it, since a fence only goes up. It guards Berth's lists and the
     * states of resources too, and is taken before the engine's queue lock. */
    _Alignas(CACHE_LINE) lock submitting;
    shared_u64 preparer; /* the caller_id of who holds it for an engine's submission, SUBMITTING_IN_ONE_STEP, or 0 */
    shared_u32 prepared; /* stands for the signal of the submission that waits for its second step, or is 0 */
    /* Two values of the graphics queue's fence that later submissions wait for. The engine's work on other queues
     * follows `transferred`, the last batch of transfers. All work follows `mapped`, the last mapping of tiles. */
    uint64_t transferred;
    uint64_t mapped;
    timeline timelines[BERTH_QUEUE_COUNT];

    frame_memory memory;
    frame_memory readback;
    ARRAY_OF(frame_delivery) deliveries; /* under the readback memory's lock */

    lock mutex;     /* for the rest, and taken before any other */
    uint64_t ended; /* counts of frames */
    uint64_t collected;
    ended_frame pending[BERTH_MAX_FRAMES_IN_FLIGHT];
    retired unfenced; /* gathered, and covered by no fence yet */
} frame_module;

/* Both log their failure, as one to do `step`. The second also refuses a thread that is between the two steps of a
 * submission, which would wait for itself. */
berth_status berth__frames_of(berth_manager *gpu, const char *step, frame_module **frames);
berth_status berth__frames_for_submitting(berth_manager *gpu, const char *step, frame_module **frames);

/* Once they are made. */
static inline frame_module *frames_in(const berth_manager *gpu) {
    return module_state(gpu, MODULE_FRAMES);
}

/* Whether the caller is between the two steps of a submission, and so would wait for itself to submit again. */
static inline bool caller_has_prepared(const berth_manager *gpu) {
    const frame_module *frames = frames_in(gpu);
    uint64_t preparer = frames ? load_u64(&frames->preparer) : 0;
    return preparer && preparer != SUBMITTING_IN_ONE_STEP && preparer == caller_id(gpu);
}

/* The queue whose fence stands for `queue`; BERTH_QUEUE_COUNT, and a message, if there is none. */
berth_queue berth__fenced_queue(berth_manager *gpu, berth_queue queue);

/* For a fence's ticket that is submitted, of a queue that serves itself. */
berth_status berth__fence_wait(berth_manager *gpu, berth_ticket ticket, uint64_t timeout_ns);

/* As berth_submit, with what only the back end knows of. */
berth_status berth__submit_with(berth_manager *gpu, const berth_submit_desc *desc, const void *extras,
                                berth_ticket *ticket);

/* One wait for each queue is enough. Those that are known to be over stay, since they order memory too. */
void berth__submission_add_wait(berth_submission *submission, berth_ticket ticket);

/* The rest of this group needs the submission lock. These two take the queue, the lists and the waits, and choose the
 * value. The first also resolves the lists that have recorders. */
berth_status berth__submit_resolving(berth_manager *gpu, berth_submission *submission);
berth_status berth__submit_plain(berth_manager *gpu, berth_submission *submission);
/* To the graphics queue. */
berth_status berth__submit_mappings(berth_manager *gpu, berth_submission *submission, tile_batch tiles);

/* A list of Berth's is for its queue's next submission. */
berth_status berth__list_open(berth_manager *gpu, berth_queue queue, void **list);
berth_status berth__list_close(berth_manager *gpu, berth_queue queue, void *list);
/* `value` is that submission's, or 0 if there is to be none. */
void berth__lists_conclude(berth_manager *gpu, berth_queue queue, uint64_t value);

/* Adds all that was destroyed, and has no frame's fences yet, to `unfenced`. Needs the lock. */
void berth__frames_gather(berth_manager *gpu, frame_module *frames);

/* Frees every frame that is complete, and waits for as many as it takes to leave at most `most_pending`. Needs the
 * lock. */
berth_status berth__frames_collect(berth_manager *gpu, frame_module *frames, uint64_t most_pending, uint64_t deadline);
berth_status berth__frame_wait(berth_manager *gpu, frame_module *frames, uint64_t frame, uint64_t timeout_ns);

#endif
