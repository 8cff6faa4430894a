/* One call of the packer: the problem in the form that every method works on, its memory, and its clock. */
#ifndef BERTH_PACK_PACK_JOB_H
#define BERTH_PACK_PACK_JOB_H

#include <berth/pack.h>

#include "base/host.h"
#include "base/number.h"
#include "base/sort.h"

#define PACK_MAX_BUFFERS (1U << 24)

/* A buffer that takes room. Time is cut into sections, one for each largest set of buffers that are live together. */
typedef struct pack_item {
    uint32_t lower, upper; /* in sections */
    uint64_t size;
    uint64_t padded; /* to the divisor that all alignments share, as no other item can start before that */
    uint64_t alignment;
} pack_item;

/* The sum of all sizes and their worst padding fits in 64 bits. So does every offset, since each item rests on another
 * or on zero. */
typedef struct pack_job {
    host_callbacks callbacks;
    struct pack_chunk *chunks;
    bool out_of_memory;

    uint32_t count;
    uint32_t sections;
    pack_item *items;  /* in the caller's order */
    uint32_t *sources; /* the lifetime of each item */
    uint64_t *loads;   /* the padded bytes of each section */
    sort_key *keys;    /* room to sort twice as many keys as there are items */
    uint64_t peak;     /* of live bytes */

    uint64_t *best; /* the offsets of the lowest packing so far */
    uint64_t height;
    uint64_t bound; /* no packing is lower */

    uint64_t work; /* in steps of a few instructions; it decides what runs next, which the clock never does */
    uint64_t next_look;
    uint64_t deadline_ns; /* UINT64_MAX for none */
    bool timed_out;
} pack_job;

/* The lifetimes have been checked. Finish the job even if this fails. */
berth_status berth__pack_job_init(pack_job *job, const berth_lifetime *lifetimes, uint32_t count);
void berth__pack_job_finish(pack_job *job);

/* Memory that lasts as long as the job, and is not cleared. After one failure all fail, so check `out_of_memory` once.
 */
void *berth__pack_take(pack_job *job, uint64_t size);
#define PACK_TAKE(job, type, count) ((type *)berth__pack_take(job, (uint64_t)(count) * sizeof(type)))

/* Keeps these offsets if they are the lowest so far, and returns their height. */
uint64_t berth__pack_offer(pack_job *job, const uint64_t *offsets);

/* Sorts the job's first `count` keys. The result is in one half of `keys`. */
static inline const sort_key *sort_job_keys(const pack_job *job, uint32_t count) {
    return berth__sort_keys(job->keys, job->keys + count, count);
}

#define PACK_OCTAVE (1U << 16)

/* Roughly the logarithm of a number above zero, with PACK_OCTAVE to each doubling. Whole numbers make every machine
 * search alike. */
static inline uint32_t pack_log(uint64_t value) {
    uint32_t octaves = highest_bit(value);
    return octaves * PACK_OCTAVE + (uint32_t)(value << (63 - octaves) >> 47) - PACK_OCTAVE;
}

void berth__pack_look_at_clock(pack_job *job);

static inline void pack_set_deadline(pack_job *job, uint64_t deadline_ns) {
    job->deadline_ns = deadline_ns;
    job->next_look = 0;
}

static inline bool pack_out_of_time(pack_job *job) {
    if (UNLIKELY(job->work >= job->next_look))
        berth__pack_look_at_clock(job);
    return job->timed_out;
}

#endif
