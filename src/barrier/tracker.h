/* The barrier layer's state, which is made on first use: recorders, which each know one list, and the state of every
 * resource as of the last submission, which the submission lock guards. */
#ifndef BERTH_BARRIER_TRACKER_H
#define BERTH_BARRIER_TRACKER_H

#include "barrier/tracked.h"
#include "frame/frames.h"

#define MAX_ENGINE_RECORDERS 1024
/* Berth opens its own under the submission lock, one at a time. */
#define MAX_RECORDERS (MAX_ENGINE_RECORDERS + 1)

/* The epoch of a list of Berth's, which is never late. */
#define SUBMITTED_AT_ONCE UINT64_MAX

typedef ARRAY_OF(barrier) barrier_array;

/* Adds one part's barrier, by widening the last where it can. There is room. */
void berth__barriers_add(barrier_array *all, const tracked *what, uint32_t part, barrier change);

enum part_marks {
    PART_USED = 0x1,
    PART_MOVED = 0x2,    /* from its first state, by a barrier or the engine's word */
    PART_ASSUMED = 0x4,  /* its first state needs no barrier before the list */
    PART_PENDING = 0x8,  /* the open pass owes it a barrier from `before` */
    PART_HANDED = 0x10,  /* from `before`, to `next_queue` */
    PART_IN_LIFE = 0x20, /* the list has used it since its graph last started again */
    PART_BEGINS_LIFE = 0x40,
    PART_BLANK = 0x80, /* the list only gives it a layout */
};

typedef struct local_part {
    uint32_t first;
    uint32_t before;
    uint32_t now;
    uint32_t pass;  /* the last that used it */
    uint32_t split; /* the number of the one that it is in the middle of, or 0 */
    uint32_t life;  /* of a transient resource, which one it is in; else 0 */
    uint8_t first_flags;
    uint8_t flags;
    uint8_t marks;
    uint8_t next_queue;
} local_part;

typedef struct touched {
    uint32_t settled;   /* reads that no part needs anything for */
    uint32_t read_pass; /* the last pass to use one of those */
    uint32_t changed_pass;
    uint32_t parts; /* where they start */
    bool writes;
    bool beside_readers; /* it writes only bytes that no other queue is reading */
    tracked what;
} touched;

/* Leads from a handle, a slice's too, to its entry. It is empty unless it has the recorder's generation. */
typedef struct handle_slot {
    uint64_t id;
    uint32_t entry;
    uint32_t generation;
} handle_slot;

typedef struct split_group {
    uint32_t first; /* among the recorder's barriers */
    uint32_t count;
    uint64_t event;
} split_group;

typedef struct part_change {
    uint32_t index;
    local_part old;
} part_change;

/* A transient resource that shares memory has begun a life, or has been used by a list that did not begin it. */
typedef struct life_event {
    uint64_t id;
    const memory_block *block;
    uint64_t offset; /* in that block */
    uint64_t size;
    bool begins;
} life_event;

typedef ARRAY_OF(life_event) life_event_array;

typedef struct recorder {
    shared_u32 generation; /* odd while it is open */
    uint32_t number;
    berth_queue queue;   /* that serves it */
    uint32_t queue_uses; /* of the queue that it was asked for */
    bool is_own;         /* it is kept for Berth's lists */
    bool is_prepared;    /* its list is between the two steps of a submission */
    uint32_t pass;
    uint32_t graph_pass; /* plus one; 0 if it has not been told */
    uint32_t slot_mask;
    uint32_t slots_used;
    handle_slot *slots;
    void *list;
    uint64_t epoch;                                     /* in which it was opened */
    shared_u64 named_pools[(MAX_POOL_NUMBER + 1) / 64]; /* a bit for each whose buffer it names */
    ARRAY_OF(touched) entries;
    ARRAY_OF(local_part) parts;
    ARRAY_OF(uint32_t) changed;   /* entries, in the open pass */
    ARRAY_OF(part_change) undo;   /* for the open pass */
    ARRAY_OF(uint32_t) ending;    /* splits, in the open pass */
    barrier_array barriers;       /* those of the splits, then those of the open pass */
    ARRAY_OF(split_group) splits; /* their events outlast them */
    uint32_t splits_begun;
    uint32_t splits_open;
    life_event_array life_events; /* in the order of the list */
    uint32_t kept_life_events;    /* those from before the open pass */
    berth_ticket last_submission; /* that used the events */
} recorder;

/* A resource that is on one queue at a time has one for each part. Any other has one for each queue. */
typedef struct shared_part {
    uint32_t uses;
    uint32_t released_from;
    uint8_t queue;
    uint8_t released_by; /* the old queue, while `queue` has yet to acquire it */
    bool is_released;
    bool is_new;   /* no list has named it */
    bool is_blank; /* it has a layout, but nothing has written it */
} shared_part;

typedef struct shared_state {
    uint64_t id;
    uint64_t last_use[BERTH_QUEUE_COUNT];
    berth_ticket last_write;
    uint64_t resolved_in;
    uint64_t life_begun_in; /* the last resolution to begin one */
    uint64_t life_kept_in;  /* the last resolution to keep its latest beginning in the tracker's log */
    uint32_t life;          /* the last that a submitted list began */
    bool decays;            /* to COMMON at the end of each submission */
    shared_part *many;
    uint32_t capacity;
    shared_part few[BERTH_QUEUE_COUNT];
} shared_state;

typedef struct shared_change {
    shared_state *state;
    shared_part *part;
    shared_part old;
} shared_change;

typedef struct tracker {
    module_base base;
    lock mutex; /* for opening, finding and closing recorders; a leaf */
    uint32_t recorder_count;
    uint32_t engine_recorder_count;
    shared_pointer recorders[MAX_RECORDERS];
    life_event_array begun_lives; /* in the order of submission */
    uint32_t submitted_lives;     /* those from before the submission that is being made */

    /* Of the submission that is being made. */
    uint64_t resolutions;
    ARRAY_OF(recorder *) resolving; /* for each of the engine's lists; null if it has none */
    ARRAY_OF(void *) lists;
    ARRAY_OF(shared_change) undo;
    barrier_array earlier; /* acquires, which need a call before the others */
    barrier_array later;
} tracker;

static inline tracker *tracker_in(const berth_manager *gpu) {
    return module_state(gpu, MODULE_BARRIERS);
}

/* Makes it if need be. The frames are made. */
berth_status berth__tracker_of(berth_manager *gpu, tracker **self);
berth_status berth__recorder_open(berth_manager *gpu, berth_queue queue, void *list, uint64_t epoch, recorder **opened);
void berth__recorder_close(berth_manager *gpu, recorder *self);
berth_status berth__recorder_find(const berth_manager *gpu, berth_recorder handle, recorder **found);

static inline uint64_t recorder_handle(const recorder *self) {
    return (uint64_t)load_u32(&self->generation) << 32 | self->number;
}

/* Null if the list has none. */
recorder *berth__recorder_of_list(tracker *self, const void *list);
/* That of the oldest list that is not submitted, or else the present one. */
uint64_t berth__oldest_listing_epoch(const berth_manager *gpu);
/* Whether a list that is not submitted names the pool's buffer. */
bool berth__pool_is_listed(const berth_manager *gpu, const memory_pool *pool);

typedef enum declaring {
    DECLARE_USE,
    DECLARE_AHEAD,
    DECLARE_HAND_OVER,
    DECLARE_ASSUME,
} declaring;

/* After berth_use_flags. */
#define USE_WHILE_BLANK 0x40
#define USE_BESIDE_READERS 0x80

typedef struct declaration {
    declaring how;
    uint32_t use; /* checked */
    uint32_t flags;
    berth_subresources range;
    berth_queue next_queue; /* that serves itself, and is not the recorder's */
} declaration;

/* A pass is any number of declarations of one sort, then one of the two ends. `id` is a handle that leads to `what`. */
berth_status berth__recorder_declare(berth_manager *gpu, recorder *self, uint64_t id, const tracked *what,
                                     const declaration *said);
berth_status berth__recorder_end_pass(berth_manager *gpu, recorder *self, declaring how);
void berth__recorder_undo_pass(recorder *self);
/* For a list that begins and ends with a barrier of all memory, which leaves its buffers needing none. */
void berth__recorder_trust_buffers(recorder *self);

FORCE_INLINE handle_slot *slot_for(const recorder *self, uint64_t id) {
    uint32_t generation = load_u32(&self->generation);
    for (uint32_t index = (uint32_t)id * 0x9E3779B1U >> 7;; index++) {
        handle_slot *slot = &self->slots[index & self->slot_mask];
        if (slot->generation != generation || slot->id == id)
            return slot;
    }
}

/* The rest needs the submission lock. */

berth_status berth__tracker_resolve(berth_manager *gpu, berth_submission *submission);
void berth__tracker_conclude(berth_manager *gpu, const berth_submission *submission, bool was_submitted);

/* The queue that has to release a presented image before these lists can use it, or `desc->queue` if none has to. This
 * one takes the lock. */
berth_queue berth__tracker_presenting_queue(berth_manager *gpu, const berth_submit_desc *desc);
/* A part of a texture, as of the last submission. */
shared_part berth__tracker_peek(berth_manager *gpu, const tracked *texture, uint32_t part);
/* Tells that the engine has used these subresources, so that no transfer takes them for new. Takes the submission lock.
 */
berth_status berth__tracker_mark_used(berth_manager *gpu, const tracked *texture, berth_subresources range);

/* A list of Berth's with its recorder. The second submits them if `status` is BERTH_OK, and else drops them. */
berth_status berth__own_recorder_open(berth_manager *gpu, berth_queue queue, recorder **opened);
berth_status berth__own_recorder_submit(berth_manager *gpu, recorder *self, berth_status status,
                                        berth_submission *submission);

#endif
