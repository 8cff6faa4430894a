/* Keeps the table that maps each Vulkan instance and device to the next layer's functions. */
#include "layer/chain.h"

#include <stdlib.h>

#include "layer/spin.h"

/* Entries are used again but never freed or unlinked, so a reader needs no lock. A null key marks an unused entry. */
typedef struct entry {
    shared_pointer key;
    struct entry *older;
    chain next;
} entry;

static shared_pointer newest;
static shared_u32 adding;

/* The loader starts each dispatchable object with a pointer that an instance or device shares with its children. */
static void *key_of(const void *object) {
    return *(void *const *)object;
}

static entry *find_entry(const void *key) {
    entry *found = load_pointer(&newest);
    while (found && load_pointer(&found->key) != key)
        found = found->older;
    return found;
}

static entry *add_spare_entry(void) {
    entry *made = calloc(1, sizeof *made);
    if (made) {
        made->older = load_pointer(&newest);
        store_pointer(&newest, made);
    }
    return made;
}

bool chain_add(const void *object, const chain *next) {
    spin_acquire(&adding);
    entry *spare = find_entry(NULL);
    if (!spare)
        spare = add_spare_entry();
    if (spare) {
        spare->next = *next;
        store_pointer(&spare->key, key_of(object));
    }
    spin_release(&adding);
    return spare;
}

const chain *chain_find(const void *object) {
    return &find_entry(key_of(object))->next;
}

void chain_remove(const void *object) {
    store_pointer(&find_entry(key_of(object))->key, NULL);
}
