/* The transfer layer's state, which is made on first use. Its one lock is taken before the submission lock, and is not
 * held over a wait for the GPU or a long copy of the engine's data. */
#ifndef BERTH_TRANSFER_TRANSFERS_H
#define BERTH_TRANSFER_TRANSFERS_H

#include "barrier/tracker.h"
#include "base/sort.h"
#include "transfer/chunks.h"
#include "transfer/request.h"

/* What is under way for a handle, in numbers of batches. */
typedef struct activity {
    uint64_t id;
    uint64_t last;         /* with a copy of this handle's */
    uint64_t last_ordered; /* with one that only the graphics queue may do */
    uint64_t last_native;  /* with a copy of this handle's or of one of its slices' */
    uint32_t target;       /* its number in that batch */
    uint32_t borrowed;     /* uploads that are not yet staged */
    bool takes_copies;     /* it has had a staged upload, so the GPU can copy into it */
} activity;

/* A live resource that a transfer is for. */
typedef struct endpoint {
    activity *own;
    activity *root; /* the same, but for a slice */
    uint64_t start; /* of a buffer's bytes in its native buffer */
    bool has_slices;
} endpoint;

/* One copy of the open batch. For a texture, `start` and `size` are of rows, with the part's number above them. */
typedef struct operation {
    uint64_t start;
    uint64_t size;
    uint64_t other; /* the native buffer at the other end */
    uint64_t other_offset;
    uint32_t target;
    uint32_t detail;        /* of a texture's */
    uint32_t barrier_group; /* the copies of one wave do not overlap, and a barrier parts it from the next */
    bool is_idle;           /* no submitted work uses these bytes of a buffer */
    bool is_early;          /* it goes to the copy queue */
} operation;

#define ROW_BITS 17

/* A copy is sorted by its target's number over its start. */
#define MAX_TARGETS (1U << (63 - PLACE_OFFSET_BITS))

typedef struct texel_detail {
    texel_box box;
    uint32_t row_pitch;
    uint32_t resting_use; /* 0 until the batch is first recorded */
} texel_detail;

/* A run of copies in one direction. */
typedef struct phase {
    uint32_t first;
    bool reads_back;
} phase;

typedef struct extent {
    const memory_block *block; /* null if it is imported */
    uint64_t offset;
    uint64_t size;
} extent;

/* No two targets lie in the same memory, since only a submission parts their copies on every API. */
typedef struct batch {
    ARRAY_OF(tracked) targets;
    ARRAY_OF(extent) extents; /* of each target */
    ARRAY_OF(operation) operations;
    ARRAY_OF(texel_detail) details;
    ARRAY_OF(phase) phases;
    uint64_t staged_bytes;
    ARRAY_OF(sort_key) keys; /* these two are room to record it in */
    ARRAY_OF(byte_copy) regions;
} batch;

typedef struct flight {
    uint64_t value;         /* of the graphics queue */
    uint64_t last_borrowed; /* that is all in it or in an earlier one */
} flight;

typedef struct delivery {
    uint64_t batch;
    staged from;
    uint64_t staged_size;
    uint64_t skipped; /* before the first row */
    uint64_t rows;
    uint64_t row_bytes;
    uint64_t row_pitch;
    const void *data; /* as the engine gave it */
    uint8_t *to;
} delivery;

/* Some of an upload, in staging memory. */
typedef struct piece {
    staged spot;
    uint64_t size;
    texel_box box;
} piece;

typedef struct open_space {
    uint64_t id;
    job work;
    piece taken;
} open_space;

/* An upload that a thread is writing straight into a buffer's memory. It lies on that thread's stack. */
typedef struct write_in_progress {
    uint64_t id;
    struct write_in_progress *next;
} write_in_progress;

/* What was destroyed without frames, and what has to pass before it is freed. */
typedef struct fenced_garbage {
    retired garbage;
    uint64_t batch; /* of transfers */
    uint64_t fences[BERTH_QUEUE_COUNT];
} fenced_garbage;

/* More than the submissions that an engine keeps in flight. Past this the newest groups are merged, and wait longer. */
#define MAX_FENCED_GROUPS 16

/* completed + flights.count + 1 is always the open batch's number. */
typedef struct transfer_module {
    module_base base;
    shared_u64 uploaded_bytes; /* written under the lock */
    lock mutex;
    uint64_t open_batch;
    uint64_t completed;
    uint64_t last_placed;   /* the last batch with a copy of a placed resource, whose bytes other handles reach too */
    uint64_t last_imported; /* and of an imported or reserved one, whose memory Berth does not know */
    uint64_t progress_at_freeing; /* when garbage was last looked at; 0 if it has to be again */
    uint64_t untold_before;       /* the graphics queue may have the engine's work until Berth is told of this value */
    bool defers;                  /* destruction, as it does while anything is under way */
    bool is_paced;                /* by frames */
    batch gathered;
    chunk_set uploading;
    chunk_set reading;
    ARRAY_OF(flight) flights;
    ARRAY_OF(delivery) deliveries;
    ARRAY_OF(open_space) spaces;
    uint64_t spaces_opened;
    write_in_progress *writes;
    uint32_t copiers; /* threads that are filling staging memory, and will be back */
    uint32_t waiters; /* threads that wait in the middle of a call, and may add copies yet */

    ARRAY_OF(job) borrowed; /* from `next_borrowed` on */
    uint32_t next_borrowed;
    bool is_pumping;
    uint64_t borrowed_count; /* these three count from the start */
    uint64_t borrowed_staged;
    uint64_t borrowed_completed;
    uint64_t staged_this_frame;

    /* Oldest first. The frames' lock guards them. */
    fenced_garbage fenced[MAX_FENCED_GROUPS];
    uint32_t fenced_count;
} transfer_module;

static inline bool ranges_meet(uint64_t a, uint64_t a_size, uint64_t b, uint64_t b_size) {
    return a < b + b_size && b < a + a_size;
}

static inline transfer_module *transfers_in(const berth_manager *gpu) {
    return module_state(gpu, MODULE_TRANSFERS);
}

/* The last one that has any copy. */
static inline uint64_t last_batch_of(const transfer_module *transfers) {
    return transfers->open_batch - !transfers->gathered.operations.count;
}

static inline void count_uploaded(berth_manager *gpu, uint64_t bytes) {
    shared_u64 *total = &transfers_in(gpu)->uploaded_bytes;
    store_u64(total, load_u64(total) + bytes);
}

static inline uint64_t piece_size(const transfer_module *transfers) {
    return transfers->uploading.bound / 4;
}

/* On success the lock is held, and destruction is deferred. */
berth_status berth__transfers_enter(berth_manager *gpu, const char *step, transfer_module **transfers);
void berth__transfers_leave(berth_manager *gpu, transfer_module *transfers);
/* What free_finished does. It only tries the lock. */
void berth__transfers_free_finished(berth_manager *gpu, uint64_t destroyed);

void berth__transfers_hand_over_retired(berth_manager *gpu, retired *into);

/* Blocks until all transfers are done, and the work that Berth was told of on other queues than the graphics queue.
 * With `all_work`, until all that is submitted to any queue is. */
berth_status berth__transfers_drain(berth_manager *gpu, const char *step, bool all_work);

/* The rest needs the lock. Those that say so let go of it for a time. */

/* Submits the open batch if it has anything. */
berth_status berth__batch_submit(berth_manager *gpu, transfer_module *transfers);
/* Notes the batches that are complete. Waits for the oldest, letting go, if `deadline` is not 0. */
berth_status berth__transfers_retire(berth_manager *gpu, transfer_module *transfers, uint64_t deadline);
/* Submits, and waits until staging memory may have room. Lets go. */
berth_status berth__transfers_await_room(berth_manager *gpu, transfer_module *transfers, uint64_t deadline);

void berth__batch_clear(batch *gathered);
void berth__batch_finish(batch *gathered, const host_callbacks *callbacks);

/* Gives each upload from `first` to `end` its wave, and a size of 0 to one that a later one replaces. There is room for
 * twice as many keys. */
void berth__batch_find_barrier_groups(batch *gathered, uint32_t first, uint32_t end);

/* Has a submission to the graphics queue wait for the engine's work on the others. */
void berth__follow_other_queues(const berth_manager *gpu, berth_submission *submission);
/* Takes the submission lock, and gives the graphics queue's value. */
berth_status berth__batch_record(berth_manager *gpu, batch *gathered, uint64_t *value);

/* Stages the next piece of an upload, of at most `most` bytes if it can be cut. BERTH_ERROR_FULL if there is no room.
 * Lets go. */
berth_status berth__stage_piece(berth_manager *gpu, transfer_module *transfers, job *work, uint64_t most,
                                uint64_t most_busy);
/* Its two halves. The caller takes itself off the chunk's writers. */
berth_status berth__stage_reserve(berth_manager *gpu, transfer_module *transfers, const job *work, uint64_t most,
                                  uint64_t most_busy, piece *taken);
berth_status berth__stage_commit(berth_manager *gpu, transfer_module *transfers, const job *work, const piece *taken);

static inline bool job_fits_staging(const transfer_module *transfers, const job *work) {
    return (work->type == OBJECT_BUFFER ? work->size : staged_size(box_layout(&work->shape, &work->box))) <=
           transfers->uploading.bound;
}

/* Logs the failures that staging leaves unsaid, and returns the status. */
berth_status berth__upload_explain(berth_manager *gpu, const transfer_module *transfers, const job *work,
                                   berth_status status);

/* Stages borrowed uploads up to that number, as far as there is room, and with `obeys_limit` as far as the frame
 * allows. Lets go. */
berth_status berth__borrowed_pump(berth_manager *gpu, transfer_module *transfers, uint64_t last, bool obeys_limit);
berth_status berth__borrowed_add(berth_manager *gpu, transfer_module *transfers, const job *work, berth_ticket *ticket);
/* Stages those that a transfer of this handle has to follow, waiting for room if `may_block`. Lets go. */
berth_status berth__borrowed_clear_way(berth_manager *gpu, transfer_module *transfers, uint64_t id, bool may_block);

#endif
