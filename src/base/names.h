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
char *berth_names_copy(name_store *store, const host *engine, const char *name);
/* Null is ignored. */
void berth_names_free(name_store *store, const host *engine, char *name);
void berth_names_finish(name_store *store, const host *engine);

#endif
