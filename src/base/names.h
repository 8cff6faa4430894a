/* Copies of debug names. Short ones take recycled cells, so that naming each resource costs a steady frame no host
 * allocation. Single-owner. */
#ifndef BERTH_BASE_NAMES_H
#define BERTH_BASE_NAMES_H

#include "base/host.h"

typedef struct name_store {
    union name_cell *free_cells;
    struct name_slab *slabs;
} name_store;

/* Null if there is no host memory. */
char *berth__names_copy(name_store *store, const host_callbacks *callbacks, const char *name);
/* Null is ignored. */
void berth__names_free(name_store *store, const host_callbacks *callbacks, char *name);
void berth__names_finish(name_store *store, const host_callbacks *callbacks);

#endif
