/* Stores debug names in cells that are cut from slabs and kept on a free list. */
#include "base/names.h"

#include <string.h>

/* The size of a cell trades unused bytes against how many names need a host allocation of their own. */
#define NAME_CELL_SIZE 96
#define NAME_CELLS_PER_SLAB 64

/* Holds a name, or links to the next free cell. */
typedef union name_cell {
    char text[NAME_CELL_SIZE];
    union name_cell *next;
} name_cell;

typedef struct name_slab {
    struct name_slab *next;
    name_cell cells[NAME_CELLS_PER_SLAB];
} name_slab;

static void push_free_cell(name_store *store, name_cell *cell) {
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
            push_free_cell(store, &slab->cells[cell]);
    }
    name_cell *cell = store->free_cells;
    store->free_cells = cell->next;
    return memcpy(cell->text, name, size);
}

void berth__names_free(name_store *store, const host_callbacks *callbacks, char *name) {
    if (name && strlen(name) < sizeof(name_cell))
        push_free_cell(store, (name_cell *)(void *)name);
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
