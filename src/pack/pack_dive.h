/* A dive: one run of a depth-first search for a packing within one capacity, from one restart to the next.
 *
 * A *valley* is a level stretch of the skyline's floor from which no unplaced item reaches onto a lower floor. If any
 * packing exists, there is one in which every item rests on zero or on another item. So an item within the valley
 * either lies on its floor or is *banned* from it, and once all are banned the floor can rise to the lower wall. */
#ifndef BERTH_PACK_PACK_DIVE_H
#define BERTH_PACK_PACK_DIVE_H

#include "pack/pack_skyline.h"

/* The state of the current dive. */
typedef struct pack_dive {
    pack_skyline sky;
    bool is_running; /* False once it has found a packing, run out of choices, or given up. */
    bool is_inexact; /* It pads items without trying to fill the padding, so its failure proves nothing. */
    /* Added to the score of an item that touches a wall, and of one that ends level with it. */
    uint32_t edge_bonus, flush_bonus;
    uint64_t failures_left; /* The failures until it gives up. */
    uint64_t all_failures;  /* The failures of all dives, since each passes on to the next where it failed. */
} pack_dive;

/* Starts a new dive. `number` seeds the order in which it tries items, and `restart_factor` multiplies the failures
 * after which it gives up. */
void berth__dive_start(pack_dive *dive, uint64_t capacity, uint64_t number, uint64_t restart_factor);

/* Runs the dive until the job's work reaches `until`, time runs out, or the dive ends. It offers the job the packing
 * that it finds, or raises the job's bound if it proves that there is none. Fails if host memory runs out. */
berth_status berth__dive_continue(pack_dive *dive, uint64_t until);

#endif
