/* A depth-first search for a packing within one capacity.
 *
 * A *valley* is a level stretch of floor that no unplaced item leaves for lower ground. If any packing exists, there is
 * one in which every item rests on the floor or on another item. So an item within the valley either lies on its floor
 * or is banned from it, and once all are banned the floor can rise to the lower wall. */
#ifndef BERTH_PACK_PACK_DIVE_H
#define BERTH_PACK_PACK_DIVE_H

#include "pack/pack_skyline.h"

typedef struct pack_dive {
    pack_skyline sky;
    bool going;
    bool loose; /* it pads items without asking what could fill the padding, and so proves nothing */
    uint32_t edge_bonus, flush_bonus;
    uint64_t failures_left;
    uint64_t all_failures; /* over all dives, which pass on where they failed */
} pack_dive;

/* Each number has its own taste in items. `patience` multiplies the failures after which it gives up. */
void berth__dive_start(pack_dive *dive, uint64_t capacity, uint64_t number, uint64_t patience);

/* Goes on until the job's work reaches `until`, or `going` is cleared. It offers the job the packing that it finds, or
 * raises the job's bound if it proves that there is none. */
berth_status berth__dive_continue(pack_dive *dive, uint64_t until);

#endif
