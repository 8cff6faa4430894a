/* First fit: each item in a given order goes to the lowest offset that is free for all of its life. */
#ifndef BERTH_PACK_PACK_FIT_H
#define BERTH_PACK_PACK_FIT_H

#include "base/array.h"
#include "pack/pack_job.h"

#define FIT_MAX_LEVELS 13

/* Bytes that are taken during some sections. */
typedef struct fit_box {
    uint64_t offset, end;
    uint32_t lower, upper;
} fit_box;

/* In order of offset. */
typedef ARRAY_OF(fit_box) fit_list;

/* Sections are grouped into periods. A *union* is a list whose boxes are merged wherever they touch, so a search
 * crosses a solid stack of any number of items in one step. */
typedef struct pack_fit {
    pack_job *job;
    uint32_t shift; /* from a section to its period */
    uint32_t periods;
    uint32_t levels;
    uint32_t list_count;
    fit_list *lists;
    fit_list *partial;             /* for each period, the items that are live in only a part of it */
    fit_list *whole;               /* for each period, the union of those that are live throughout */
    fit_list *any[FIT_MAX_LEVELS]; /* for each run of 4^level periods, the union of all that are live in it */
} pack_fit;

/* Finish it even if this fails. */
berth_status berth__fit_init(pack_fit *fit, pack_job *job);
void berth__fit_finish(pack_fit *fit);

/* If the job runs out of time, the items that remain are only stacked on top. */
berth_status berth__fit_run(pack_fit *fit, const sort_key *order, uint64_t *offsets);

#endif
