/* A skyline: a packing that is being built from the bottom up, with a trail of steps that can be undone.
 *
 * A section's *floor* is the height up to which it is filled. A *basin* is a range of sections whose floors are lower
 * than those on both sides of it, which are its *walls*. An item is *banned* from a floor once placing it there is
 * known to lead to no packing. */
#ifndef BERTH_PACK_PACK_SKYLINE_H
#define BERTH_PACK_PACK_SKYLINE_H

#include "pack/pack_job.h"

#define SKYLINE_NO_BAN UINT64_MAX

/* The sections from `first` to just before `end`. */
typedef struct section_range {
    uint32_t first, end;
} section_range;

/* An item, and its state in the search. */
typedef struct skyline_item {
    pack_item shape;
    uint64_t ban;      /* The floor that it is banned from, or SKYLINE_NO_BAN. */
    uint32_t priority; /* A dive tries the highest first. */
    bool placed;
    bool keeps_alignment; /* Its size is a multiple of every alignment, so others can move past it and stay aligned. */
} skyline_item;

/* A section's state. Its unplaced items will lie above `floor`, and floor + unplaced_bytes <= ceiling. */
typedef struct skyline_section {
    uint64_t floor;
    uint64_t unplaced_bytes; /* The padded bytes of its unplaced items. */
    uint64_t ceiling;        /* The capacity, plus the most padding that the top item could leave out. */
    uint32_t crossing;       /* The number of its unplaced items that are also live in the section before. */
    uint32_t failures;       /* The number of recent failures that were found here. */
} skyline_section;

/* The kinds of step. */
typedef enum skyline_move {
    SKYLINE_CHOSEN, /* An item was placed, and there is an alternative to try. */
    SKYLINE_FORCED, /* An item was placed, with no alternative. */
    SKYLINE_BANNED, /* An item was banned from a floor. */
    SKYLINE_RAISED, /* A valley's floor was raised, and the gap left empty. */
} skyline_move;

/* One step of the trail, with what is needed to undo it. */
typedef struct skyline_step {
    skyline_move move;
    uint32_t item;
    section_range changed; /* The sections that it changed. */
    section_range reason;  /* The sections whose state justifies it. */
    uint64_t before;       /* The old floor; for SKYLINE_BANNED, the item's old ban. */
} skyline_step;

/* A partial packing. */
typedef struct pack_skyline {
    pack_job *job;
    skyline_item *items;       /* In order of `lower`. */
    uint32_t *job_items;       /* For each item, its index in the job. */
    uint32_t *starting;        /* For each section, the first item that starts in it or later. */
    uint32_t *by_upper;        /* The indices of the items, in order of `upper`. */
    uint32_t *ending;          /* For each value of `upper`, its first position in `by_upper`. */
    skyline_section *sections; /* Each section, and an empty one after the last. */
    uint64_t *spare_padding;   /* For each section, the largest padding of its items. */
    uint64_t *changes;         /* Scratch: how a sum differs from each section to the next. */
    uint64_t *offsets;         /* The offsets of the placed items, in the job's order. */
    bool always_aligned;       /* Every floor is aligned for every item. */

    uint64_t capacity;            /* The height that the packing must stay within. */
    uint32_t unplaced;            /* The number of unplaced items. */
    ARRAY_OF(skyline_step) trail; /* The steps taken, oldest first. */
    /* After a failure: no state that agrees with this one in these sections can be completed. */
    section_range conflict;
    uint32_t focus; /* The section of the last choice or failure. */
} pack_skyline;

/* Prepares a skyline, and raises the job's bound by the padding that no packing can avoid. Fails if host memory runs
 * out; call berth__skyline_finish even then. */
berth_status berth__skyline_init(pack_skyline *sky, pack_job *job);

/* Frees the trail. */
void berth__skyline_finish(pack_skyline *sky);

/* Removes every item, and sets the capacity, which must be at least the job's bound. */
void berth__skyline_clear(pack_skyline *sky, uint64_t capacity);

/* Places an item on the floor, which must be level across its lifetime. The trail needs room for one step, and one more
 * for each item that starts in the same section. Returns false, and sets `conflict`, if the remaining items cannot
 * fit. */
bool berth__skyline_place(pack_skyline *sky, uint32_t index, skyline_move move);

/* Raises a valley's level floor by `rise` bytes. The trail needs room for one step. */
void berth__skyline_raise(pack_skyline *sky, section_range valley, uint64_t rise);

/* Undoes steps back to the last choice that touched `conflict`, and bans that choice. Returns false if there is no such
 * choice. It stops early if the job runs out of time. */
bool berth__skyline_backtrack(pack_skyline *sky);

/* Widens a range by the section on each side, where an unplaced item crosses into it. */
static inline section_range skyline_with_walls(const pack_skyline *sky, section_range range) {
    return (section_range){range.first - (sky->sections[range.first].crossing != 0),
                           range.end + (sky->sections[range.end].crossing != 0)};
}

/* Records a failure that was found in `section` and caused by `conflict`. Returns false, for the caller to return. */
static inline bool skyline_fail(pack_skyline *sky, section_range conflict, uint32_t section) {
    sky->conflict = conflict;
    sky->focus = section;
    sky->sections[section].failures++;
    return false;
}

#endif
