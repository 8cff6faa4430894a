/* First fit: each item, in a given order, goes to the lowest offset that is free for all of its lifetime. */
#ifndef BERTH_PACK_PACK_FIT_H
#define BERTH_PACK_PACK_FIT_H

#include "pack/pack_job.h"

/* Each level groups four times as many periods, and 4^12 is PACK_MAX_BUFFERS. */
#define FIT_MAX_LEVELS 13

/* The bytes from `offset` to `end`, which are taken in the sections from `lower` to just before `upper`. */
typedef struct fit_box {
    uint64_t offset, end;
    uint32_t lower, upper;
} fit_box;

/* Boxes in order of offset. */
typedef ARRAY_OF(fit_box) fit_list;

/* An index of the placed items. A *period* is 2^shift consecutive sections. A *union* is a list whose boxes are merged
 * wherever they touch, so a search crosses a solid stack of any number of items in one step. */
typedef struct pack_fit {
    pack_job *job;
    uint32_t shift; /* A section shifted right by this is its period. */
    uint32_t periods;
    uint32_t levels;
    uint32_t list_count;
    fit_list *lists;               /* The storage of `partial`, `whole` and `any`. */
    fit_list *partial;             /* For each period, the items that are live in only some of its sections. */
    fit_list *whole;               /* For each period, the union of the items that are live in all of its sections. */
    fit_list *any[FIT_MAX_LEVELS]; /* For each run of 4^level periods, the union of all items that are live in it. */
} pack_fit;

/* Prepares the index for a job. Fails if host memory runs out; call berth__fit_finish even then. */
berth_status berth__fit_init(pack_fit *fit, pack_job *job);

/* Frees the lists. */
void berth__fit_finish(pack_fit *fit);

/* Places every item, in `order`, and writes their offsets. If the job runs out of time, the remaining items are only
 * stacked on top. Fails if host memory runs out. */
berth_status berth__fit_run(pack_fit *fit, const sort_key *order, uint64_t *offsets);

#endif
