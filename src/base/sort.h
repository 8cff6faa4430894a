/* Sorting items by 64-bit keys. */
#ifndef BERTH_BASE_SORT_H
#define BERTH_BASE_SORT_H

#include "base/compiler.h"

/* A key, and the index of the item that it belongs to. */
typedef struct sort_key {
    uint64_t key;
    uint32_t index;
} sort_key;

/* Sorts keys in rising order, and keeps the order of equal ones. `scratch` must hold `count` keys too. Returns
 * whichever of the two arrays has the result. */
sort_key *berth__sort_keys(sort_key *keys, sort_key *scratch, uint32_t count);

#endif
