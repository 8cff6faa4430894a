/* The barrier module, which is created on first use. It works in two steps, so that threads can record lists in any
 * order. While a list is recorded, its recorder keeps the local state of each subresource, and records the barriers
 * between passes (recorder.c). The state before the list is unknown then, so the recorder only notes the first state
 * that the list needs. At submission the list is resolved (resolve.c): a short list before it gets the barriers from
 * the global states, which earlier submissions left, to those first states. */
#ifndef BERTH_BARRIER_TRACKER_H
#define BERTH_BARRIER_TRACKER_H

#include "barrier/tracked.h"
#include "frame/frames.h"

/* The size of a fixed table, which lets a recorder's handle be looked up without a lock. */
#define MAX_ENGINE_RECORDERS 1024
/* Berth needs only one recorder for itself, since it records under the submission lock. */
#define MAX_RECORDERS (MAX_ENGINE_RECORDERS + 1)

/* An epoch counts the ends of frames. This value stands for it in Berth's own lists, which never outlast a frame. */
#define SUBMITTED_AT_ONCE UINT64_MAX

typedef ARRAY_OF(barrier) barrier_array;

/* Appends the barrier of one subresource, or merges it into the previous barrier's range. The caller has reserved
 * room. */
void berth__barrier_add(barrier_array *all, const tracked_resource *resource, uint32_t subresource, barrier change);

/* The bits of local_state.marks. */
enum state_marks {
    STATE_USED = 0x1,             /* the list has declared a use of the subresource */
    STATE_CHANGED = 0x2,          /* it has left its first state, by a barrier or by berth_assume */
    STATE_ASSUMED = 0x4,          /* its first state needs no barrier before the list */
    STATE_PENDING = 0x8,          /* the open pass needs a barrier from `before` to `now` */
    STATE_HANDED_OVER = 0x10,     /* it is released from `before` to `next_queue` */
    STATE_IN_LIFETIME = 0x20,     /* transient: the list has used it since the render graph last restarted */
    STATE_BEGINS_LIFETIME = 0x40, /* transient: this list has the first write of its lifetime */
    STATE_BLANK = 0x80,           /* the list only gives it a layout, and writes nothing */
};

/* The state of one subresource within one list. `first`, `before` and `now` are sets of berth_use. */
typedef struct local_state {
    uint32_t first;       /* the state that it must be in when the list starts */
    uint32_t before;      /* the source state of the pending barrier */
    uint32_t now;         /* its state at the end of what is recorded */
    uint32_t pass;        /* the last pass that used it */
    uint32_t split;       /* the number, from 1, of its unfinished split barrier, or 0 */
    uint32_t lifetime_id; /* which lifetime of a transient resource it is in, or 0 */
    uint8_t first_flags;  /* the berth_use_flags of its first use */
    uint8_t flags;        /* the berth_use_flags of the pending barrier */
    uint8_t marks;        /* state_marks */
    uint8_t next_queue;   /* the queue that it is handed over to */
} local_state;

/* A resource that a list uses. */
typedef struct used_resource {
    uint32_t ready_reads;  /* the reads that all its subresources are ready for, which need no barrier */
    uint32_t read_pass;    /* the last pass that declared one of `ready_reads` */
    uint32_t changed_pass; /* the last pass that put it in the recorder's `changed` */
    uint32_t first_state;  /* the index of its first subresource in the recorder's `states` */
    bool writes;           /* the list writes it */
    bool beside_readers;   /* it writes only bytes that no other queue is reading */
    tracked_resource resource;
} used_resource;

/* A slot of a recorder's hash table, which maps a handle (a slice's too) to an index in `resources`. A slot is empty
 * unless it has the recorder's generation, so reopening a recorder clears the table for free. */
typedef struct handle_slot {
    uint64_t id;
    uint32_t index;
    uint32_t generation;
} handle_slot;

/* The barriers of one berth_pass_ahead, which begin together and end together. */
typedef struct split_group {
    uint32_t first; /* an index in the recorder's `barriers` */
    uint32_t count; /* 0 once the split has ended */
    uint64_t event; /* the VkEvent, on Vulkan */
} split_group;

/* What it takes to undo a change to one of the recorder's `states`. */
typedef struct local_change {
    uint32_t index;
    local_state old;
} local_change;

/* A list's first use of a transient resource that shares memory. `begins` tells whether the use begins a lifetime. */
typedef struct alias_event {
    uint64_t id;
    const memory_block *block;
    uint64_t offset; /* in that block */
    uint64_t size;
    bool begins;
} alias_event;

typedef ARRAY_OF(alias_event) alias_event_array;

/* Tracks the states of resources in one command list. One thread uses it at a time. A closed recorder is reused, with
 * its arrays. The "open pass" is the one whose uses are being declared. */
typedef struct recorder {
    shared_u32 generation; /* odd while it is open */
    uint32_t number;       /* its index in the tracker's `recorders` */
    berth_queue queue;     /* the queue that will run the list */
    uint32_t queue_uses;   /* the uses allowed on the queue that the engine named */
    bool is_own;           /* it is for Berth's own lists */
    bool is_prepared;      /* its list is being submitted */
    uint32_t pass;         /* the number of the open pass, from 1 */
    uint32_t graph_pass;   /* the pass given to berth_transient_enter, plus one; 0 if there was none */
    uint32_t slot_mask;    /* the number of `slots`, a power of two, minus one */
    uint32_t slots_used;
    handle_slot *slots;
    void *list;                                         /* the VkCommandBuffer or ID3D12GraphicsCommandList */
    uint64_t epoch;                                     /* the manager's epoch when it was opened */
    shared_u64 named_pools[(MAX_POOL_NUMBER + 1) / 64]; /* a bit for each pool whose buffer the list uses */
    ARRAY_OF(used_resource) resources;
    ARRAY_OF(local_state) states; /* one for each subresource of `resources` */
    ARRAY_OF(uint32_t) changed;   /* the indices in `resources` that the open pass has changed */
    ARRAY_OF(local_change) undo;  /* undoes the open pass, if one of its uses is refused */
    ARRAY_OF(uint32_t) ending;    /* the split barriers that the open pass ends */
    barrier_array barriers;       /* those of split barriers; the open pass uses the room after them */
    ARRAY_OF(split_group) splits; /* the first `splits_begun` are this list's; the others keep their events for reuse */
    uint32_t splits_begun;
    uint32_t splits_open;
    alias_event_array alias_events; /* in the order of the list */
    uint32_t kept_alias_events;     /* how many are from before the open pass */
    berth_ticket last_submission;   /* the last one that used the events; reuse has to wait for it */
} recorder;

/* The state of a subresource after all submitted lists. A buffer that queues share has one for each queue instead. */
typedef struct global_state {
    uint32_t uses;          /* its state; 0 means that its contents are undefined */
    uint32_t released_from; /* its state before the release */
    uint8_t queue;          /* the queue that owns it, or that it is released to */
    uint8_t released_by;    /* the queue that released it */
    bool is_released;       /* `queue` has yet to acquire it */
    bool is_new;            /* no list has named it */
    bool is_blank;          /* it has a layout, but nothing has written it */
} global_state;

/* What submitted lists have done to a resource. It lies in a side table of the handle entries, and is stale unless `id`
 * is the resource's handle. The submission lock guards it. */
typedef struct resource_state {
    uint64_t id;
    uint64_t last_use[BERTH_QUEUE_COUNT]; /* fence values */
    berth_ticket last_write;
    uint64_t resolved_in;                /* the last resolution that used it */
    uint64_t begun_in;                   /* the last resolution that began one of its lifetimes */
    uint64_t kept_in;                    /* the last resolution that kept it when compacting `begun_lifetimes` */
    uint32_t lifetime_id;                /* the last lifetime that a submitted list began */
    bool decays;                         /* Direct3D 12 returns it to COMMON at the end of each submission */
    global_state *many;                  /* the states, if they do not fit in `few` */
    uint32_t capacity;                   /* of `many` */
    global_state few[BERTH_QUEUE_COUNT]; /* enough for a shared buffer, which has a state for each queue */
} resource_state;

/* What it takes to undo a change to a global state. */
typedef struct global_change {
    resource_state *state;
    global_state *global;
    global_state old;
} global_change;

/* The module's state. Between submissions `resolving` and `undo` are empty, and all of `begun_lifetimes` is
 * submitted. */
typedef struct tracker {
    module_base base; /* its lock guards opening, finding and closing recorders */
    uint32_t recorder_count;
    uint32_t engine_recorder_count;
    shared_pointer recorders[MAX_RECORDERS];
    alias_event_array begun_lifetimes; /* in the order of submission */
    uint32_t submitted_lifetimes;      /* how many are from before the current submission */

    /* Counts the submissions that were resolved. The fields below are for the current one, under the submission
     * lock. */
    uint64_t resolutions;
    ARRAY_OF(recorder *) resolving; /* the recorder of each list, or null if the list has none */
    ARRAY_OF(void *) lists;         /* the lists to submit, with the lists of barriers between them */
    ARRAY_OF(global_change) undo;
    barrier_array acquires;    /* acquire barriers, which need their own call before the transitions */
    barrier_array transitions; /* all other barriers */
} tracker;

/* Returns the module, or null before its first use. */
static inline tracker *tracker_in(const berth_manager *gpu) {
    return module_state(gpu, MODULE_BARRIERS);
}

/* Creates the module unless it exists. The frame module must exist. */
berth_status berth__tracker_open(berth_manager *gpu);
/* Opens a recorder for a native list. Refuses a list that already has one. */
berth_status berth__recorder_open(berth_manager *gpu, berth_queue queue, void *list, uint64_t epoch, recorder **opened);
/* Makes the recorder's handle stale, and the recorder free for reuse. */
void berth__recorder_close(berth_manager *gpu, recorder *self);
/* Looks up a recorder's handle, without a lock. Logs a stale handle. */
berth_status berth__recorder_find(const berth_manager *gpu, berth_recorder handle, recorder **found);

static inline uint64_t recorder_handle(const recorder *self) {
    return (uint64_t)load_u32(&self->generation) << 32 | self->number;
}

/* Returns the open recorder of a native list, or null. Takes the tracker's lock. */
recorder *berth__recorder_of_list(tracker *self, const void *list);

/* A summary of the lists that have an open recorder, and so are not submitted yet. */
typedef struct open_lists {
    bool any;
    bool use_pool;         /* one of the engine's lists uses the buffer of the pool that was asked about */
    uint64_t oldest_epoch; /* the current epoch if there is no list */
} open_lists;

/* `pool` may be null. Takes the tracker's lock. */
open_lists berth__open_lists(const berth_manager *gpu, const memory_pool *pool);

static inline uint64_t oldest_open_list_epoch(const berth_manager *gpu) {
    return berth__open_lists(gpu, NULL).oldest_epoch;
}

typedef enum declare_mode {
    DECLARE_USE,       /* berth_pass */
    DECLARE_AHEAD,     /* berth_pass_ahead: begins a split barrier */
    DECLARE_HAND_OVER, /* berth_hand_over: releases to another queue */
    DECLARE_ASSUME,    /* berth_assume: the engine has changed the state itself */
} declare_mode;

/* A private bit of berth_use_flags: the use only gives a layout to a subresource that nothing has written. */
#define USE_WHILE_BLANK 0x40
/* A private bit of berth_use_flags: the write touches no bytes that another queue is reading. */
#define USE_BESIDE_READERS 0x80

/* One checked use of one resource. */
typedef struct declaration {
    declare_mode mode;
    uint32_t use; /* berth_use */
    uint32_t flags;
    berth_subresources range;
    berth_queue next_queue; /* for DECLARE_HAND_OVER: the serving queue that gets the resource */
} declaration;

/* Adds a use to the open pass. `id` is the handle that the caller named, which may be a slice of `resource`. All uses
 * of a pass have one mode. After a failure, undo the pass or close the recorder. */
berth_status berth__recorder_declare(berth_manager *gpu, recorder *self, uint64_t id, const tracked_resource *resource,
                                     const declaration *declared);
/* Records the open pass's barriers into the list, and opens the next pass. Undoes the pass on failure. */
berth_status berth__recorder_end_pass(berth_manager *gpu, recorder *self, declare_mode mode);
/* Forgets the open pass's uses, and opens the next pass. */
void berth__recorder_undo_pass(recorder *self);
/* Tells the recorder that the list begins and ends with a full memory barrier, so its buffers need no other barrier. */
void berth__recorder_skip_buffers(recorder *self);

/* Returns the slot that has `id`, or the empty slot where it belongs. This is Fibonacci hashing with linear probing;
 * the shift drops the product's poorly mixed low bits. */
FORCE_INLINE handle_slot *slot_for(const recorder *self, uint64_t id) {
    uint32_t generation = load_u32(&self->generation);
    for (uint32_t index = (uint32_t)id * 0x9E3779B1U >> 7;; index++) {
        handle_slot *slot = &self->slots[index & self->slot_mask];
        if (slot->generation != generation || slot->id == id)
            return slot;
    }
}

/* The `resolve` hook: adds the waits and the lists of barriers that a submission needs. Needs the submission lock. */
berth_status berth__tracker_resolve(berth_manager *gpu, berth_submission *submission);
/* The `conclude` hook: keeps what `resolve` changed and closes the recorders, or undoes it. Needs the submission
 * lock. */
void berth__tracker_conclude(berth_manager *gpu, const berth_submission *submission, bool was_submitted);

/* Returns the queue that must release a presented image before these lists can use it, or `desc->queue` if there is
 * none. Takes the submission lock. */
berth_queue berth__tracker_presenting_queue(berth_manager *gpu, const berth_submit_desc *desc);
/* Returns the global state of one of a texture's subresources. Needs the submission lock. */
global_state berth__tracker_peek(berth_manager *gpu, const tracked_resource *texture, uint32_t subresource);
/* Notes that the engine has used these subresources, so that no transfer treats them as new. Takes the submission
 * lock. */
berth_status berth__tracker_mark_used(berth_manager *gpu, const tracked_resource *texture, berth_subresources range);

/* Begins one of Berth's own lists, with a recorder. Needs the submission lock until berth__own_recorder_submit. */
berth_status berth__own_recorder_open(berth_manager *gpu, berth_queue queue, recorder **opened);
/* Submits the list if `status`, the result of recording it, is BERTH_OK, and otherwise discards it. The recorder is
 * closed in both cases. */
berth_status berth__own_recorder_submit(berth_manager *gpu, recorder *self, berth_status status,
                                        berth_submission *submission);

#endif
