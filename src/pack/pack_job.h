/* One call of the packer: the problem in the form that every method works on, its memory, and its clock.
 *
 * Time is cut into *sections*, one for each maximal set of buffers that are live together. The *height* of a packing is
 * the end of its highest buffer. */
#ifndef BERTH_PACK_PACK_JOB_H
#define BERTH_PACK_PACK_JOB_H

#include <berth/pack.h>

#include <string.h>

#include "base/array.h"
#include "base/platform.h"
#include "base/sort.h"

#define PACK_MAX_BUFFERS (1U << 24)

/* A buffer that has a size and is live at some time. */
typedef struct pack_item {
    uint32_t lower, upper; /* It is live in the sections from `lower` to just before `upper`. */
    uint64_t size;
    /* Its size, rounded up to the divisor of all alignments, since no other item can start before that. */
    uint64_t padded;
    uint64_t alignment;
} pack_item;

/* The problem, and the best packing so far. The sum of all sizes and their worst padding fits in 64 bits. So does every
 * offset, since each item rests on another or on zero. */
typedef struct pack_job {
    host_callbacks callbacks;
    struct pack_chunk *chunks; /* The memory of berth__pack_alloc. */
    bool out_of_memory;

    uint32_t count;    /* The number of items. */
    uint32_t sections; /* The number of sections. */
    pack_item *items;  /* In the caller's order. */
    uint32_t *sources; /* For each item, the index of its berth_lifetime. */
    uint64_t *loads;   /* For each section, the padded bytes of its items. */
    sort_key *keys;    /* Scratch space to sort two keys for each item. */
    uint64_t peak;     /* The most bytes that are live at once. */

    uint64_t *best;  /* The offsets of the lowest packing so far. */
    uint64_t height; /* The height of `best`, or UINT64_MAX before the first packing. */
    uint64_t bound;  /* No packing is lower than this. The search may raise it. */

    /* The work done, in units of a few instructions; each step adds a rough estimate of its cost. Work decides what
     * runs next, and the clock never does, so results can be repeated. */
    uint64_t work;
    uint64_t next_clock_check; /* The value of `work` at which to read the clock again. */
    uint64_t deadline_ns;      /* UINT64_MAX for none. */
    bool timed_out;
} pack_job;

/* Builds the items and sections from lifetimes that have been checked. Fails if host memory runs out; call
 * berth__pack_job_finish even then. */
berth_status berth__pack_job_init(pack_job *job, const berth_lifetime *lifetimes, uint32_t count);

/* Frees the job's memory. */
void berth__pack_job_finish(pack_job *job);

/* Allocates uninitialised memory that lasts as long as the job. After one failure every call returns null, so check
 * `out_of_memory` once after several. */
void *berth__pack_alloc(pack_job *job, uint64_t size);
#define PACK_ALLOC(job, type, count) ((type *)berth__pack_alloc(job, (uint64_t)(count) * sizeof(type)))

/* Keeps a copy of these offsets if no earlier packing was lower, and returns their height. */
uint64_t berth__pack_offer(pack_job *job, const uint64_t *offsets);

/* Sorts the job's first `count` keys. The result is in one half of `keys`. */
static inline const sort_key *sort_job_keys(const pack_job *job, uint32_t count) {
    return berth__sort_keys(job->keys, job->keys + count, count);
}

/* What pack_log adds for each doubling. */
#define PACK_OCTAVE (1U << 16)

/* Returns an approximate fixed-point logarithm of a number above 0. Integers make every machine search alike. */
static inline uint32_t pack_log(uint64_t value) {
    uint32_t octaves = highest_bit(value);
    return octaves * PACK_OCTAVE + (uint32_t)(value << (63 - octaves) >> 47) - PACK_OCTAVE;
}

/* The slow path of pack_out_of_time: reads the clock, and sets `timed_out`. */
void berth__pack_check_clock(pack_job *job);

/* Sets the deadline, and makes the next pack_out_of_time read the clock. */
static inline void pack_set_deadline(pack_job *job, uint64_t deadline_ns) {
    job->deadline_ns = deadline_ns;
    job->next_clock_check = 0;
}

/* Whether the deadline has passed. It reads the clock only now and then. */
static inline bool pack_out_of_time(pack_job *job) {
    if (UNLIKELY(job->work >= job->next_clock_check))
        berth__pack_check_clock(job);
    return job->timed_out;
}

#endif
