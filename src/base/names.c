#include "base/names.h"

#include <string.h>

typedef union name_cell {
    char text[96];
    union name_cell *next;
} name_cell;

typedef struct name_slab {
    struct name_slab *next;
    name_cell cells[64];
} name_slab;

static void return_cell(name_store *store, name_cell *cell) {
    cell->next = store->free_cells;
    store->free_cells = cell;
}

char *berth__names_copy(name_store *store, const host_callbacks *callbacks, const char *name) {
    size_t size = strlen(name) + 1;
    if (size > sizeof(name_cell))
        return berth__host_copy_text(callbacks, name);
    if (!store->free_cells) {
        name_slab *slab = HOST_NEW(callbacks, name_slab);
        if (!slab)
            return NULL;
        slab->next = store->slabs;
        store->slabs = slab;
        for (size_t cell = 0; cell < COUNT_OF(slab->cells); cell++)
            return_cell(store, &slab->cells[cell]);
    }
    name_cell *cell = store->free_cells;
    store->free_cells = cell->next;
    return memcpy(cell->text, name, size);
}

void berth__names_free(name_store *store, const host_callbacks *callbacks, char *name) {
    if (name && strlen(name) < sizeof(name_cell))
        return_cell(store, (name_cell *)(void *)name);
    else
        berth__host_free_text(callbacks, name);
}

void berth__names_finish(name_store *store, const host_callbacks *callbacks) {
    while (store->slabs) {
        name_slab *slab = store->slabs;
        store->slabs = slab->next;
        HOST_DELETE(callbacks, slab);
    }
}
