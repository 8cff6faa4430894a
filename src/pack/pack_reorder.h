/* Searches for the order in which first fit packs lowest. It proves nothing, but suits problems of any size. */
#ifndef BERTH_PACK_PACK_REORDER_H
#define BERTH_PACK_PACK_REORDER_H

#include "pack/pack_fit.h"

typedef struct pack_reorder {
    pack_fit *fit;
    uint64_t round;
    uint64_t *offsets; /* of the last round */
    uint32_t *ranks;   /* each item's place in the last round's order */
    uint64_t height;   /* the least since the order was last made anew */
    uint32_t stale;    /* rounds since then */
    uint32_t fresh_orders;
} pack_reorder;

berth_status berth__reorder_init(pack_reorder *reorder, pack_fit *fit);

/* Packs once more, and offers that to the job. */
berth_status berth__reorder_try(pack_reorder *reorder, uint64_t goal);

#endif
