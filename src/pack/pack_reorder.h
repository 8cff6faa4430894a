/* Searches for the order in which first fit packs lowest. It proves nothing, but suits problems of any size. */
#ifndef BERTH_PACK_PACK_REORDER_H
#define BERTH_PACK_PACK_REORDER_H

#include "pack/pack_fit.h"

/* The state of the search. A round is one run of first fit. */
typedef struct pack_reorder {
    pack_fit *fit;
    uint64_t round;
    uint64_t *offsets;     /* The result of the last round. */
    uint32_t *ranks;       /* Each item's position in the last round's order. */
    uint64_t height;       /* The lowest height since the order was last made anew. */
    uint32_t stale;        /* The rounds since `height` last fell. */
    uint32_t fresh_orders; /* How often the order has been made anew. */
} pack_reorder;

/* Prepares the search, in the job's memory. Fails if host memory runs out. */
berth_status berth__reorder_init(pack_reorder *reorder, pack_fit *fit);

/* Runs one round that aims for a height of `goal`, and offers the packing to the job. Fails if host memory runs out. */
berth_status berth__reorder_try(pack_reorder *reorder, uint64_t goal);

#endif
