/* The packer's search, which improves on the first packing for as long as the time limit allows. */
#ifndef BERTH_PACK_PACK_SEARCH_H
#define BERTH_PACK_PACK_SEARCH_H

#include "pack/pack_fit.h"

/* Lowers the job's packing until it is within the capacity, that is proved impossible, or time runs out. A capacity of
 * 0 seeks the lowest packing. Fails if host memory runs out. */
berth_status berth__pack_search(pack_fit *fit, uint64_t capacity);

#endif
