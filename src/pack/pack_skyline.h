/* A packing that is being built from the bottom up, with a trail of steps that can be taken back. */
#ifndef BERTH_PACK_PACK_SKYLINE_H
#define BERTH_PACK_PACK_SKYLINE_H

#include "base/array.h"
#include "pack/pack_job.h"

#define SKYLINE_NO_BAN UINT64_MAX

/* Of sections, without `end`. */
typedef struct skyline_span {
    uint32_t first, end;
} skyline_span;

typedef struct skyline_item {
    pack_item shape;
    uint64_t ban; /* a floor on which it leads to no packing */
    uint32_t priority;
    bool placed;
    bool slides; /* its size is a multiple of every alignment, so others can move past it and stay aligned */
} skyline_item;

/* Every unplaced item will lie above the floors of its sections, and floor + rest <= ceiling. */
typedef struct skyline_section {
    uint64_t floor;
    uint64_t rest;     /* the padded bytes of its unplaced items */
    uint64_t ceiling;  /* the capacity, and the most padding that the top item could leave out */
    uint32_t crossing; /* unplaced items that are also live in the section before */
    uint32_t failures; /* recent ones that showed here */
} skyline_section;

typedef enum skyline_move {
    SKYLINE_CHOSEN, /* a placement that has an alternative */
    SKYLINE_FORCED,
    SKYLINE_BANNED,
    SKYLINE_RAISED,
} skyline_move;

typedef struct skyline_step {
    skyline_move move;
    uint32_t item;
    skyline_span changed;
    skyline_span reason; /* the sections whose state justifies it */
    uint64_t before;     /* the floor, or the ban */
} skyline_step;

typedef struct pack_skyline {
    pack_job *job;
    skyline_item *items;       /* in order of `lower` */
    uint32_t *job_items;       /* the job's index of each */
    uint32_t *starting;        /* for each section, the first item that starts in it or later */
    uint32_t *by_upper;        /* the items in order of `upper` */
    uint32_t *ending;          /* for each `upper`, its first place in by_upper */
    skyline_section *sections; /* and an empty one after the last */
    uint64_t *spare_padding;   /* of each section */
    uint64_t *changes;         /* scratch: how a sum differs from each section to the next */
    uint64_t *offsets;         /* in the job's order */
    bool always_aligned;       /* every floor suits every item */

    uint64_t capacity;
    uint32_t unplaced;
    ARRAY_OF(skyline_step) trail;
    /* After a failure: no state that agrees with this one in these sections can be completed. */
    skyline_span conflict;
    uint32_t focus; /* the section of the last choice or failure */
} pack_skyline;

/* Raises the job's bound by the padding that no packing can avoid. Finish it even if this fails. */
berth_status berth__skyline_init(pack_skyline *sky, pack_job *job);
void berth__skyline_finish(pack_skyline *sky);

/* Takes out every item. The capacity is at least the job's bound. */
void berth__skyline_clear(pack_skyline *sky, uint64_t capacity);

/* These need room in the trail: one step, and one for each item that starts in the same section. The floor is level
 * across the item or the valley. Placing returns false, with the conflict set, if what remains cannot fit. */
bool berth__skyline_place(pack_skyline *sky, uint32_t index, skyline_move move);
void berth__skyline_raise(pack_skyline *sky, skyline_span valley, uint64_t rise);
/* Takes steps back to the last choice that touched the conflict, and bans that choice. False if there is none.
 * It stops short if the job runs out of time. */
bool berth__skyline_back_up(pack_skyline *sky);

static inline skyline_span skyline_with_walls(const pack_skyline *sky, skyline_span span) {
    return (skyline_span){span.first - (sky->sections[span.first].crossing != 0),
                          span.end + (sky->sections[span.end].crossing != 0)};
}

/* Yields false, to be returned. */
static inline bool skyline_fail(pack_skyline *sky, skyline_span conflict, uint32_t section) {
    sky->conflict = conflict;
    sky->focus = section;
    sky->sections[section].failures++;
    return false;
}

#endif
