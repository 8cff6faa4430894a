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

char *berth_names_copy(name_store *store, const host *engine, const char *name) {
    size_t size = strlen(name) + 1;
    if (size > sizeof(name_cell))
        return berth_host_copy_text(engine, name);
    if (!store->free_cells) {
        name_slab *slab = HOST_NEW(engine, name_slab);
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

void berth_names_free(name_store *store, const host *engine, char *name) {
    if (name && strlen(name) < sizeof(name_cell))
        return_cell(store, (name_cell *)(void *)name);
    else
        berth_host_free_text(engine, name);
}

void berth_names_finish(name_store *store, const host *engine) {
    while (store->slabs) {
        name_slab *slab = store->slabs;
        store->slabs = slab->next;
        HOST_DELETE(engine, slab);
    }
}
