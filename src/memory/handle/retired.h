/* What was destroyed while the GPU may still use it. The frame layer gathers it, and frees it when that is safe. The
 * lists run through the dead records and pools themselves, so that destruction never has to allocate. */
#ifndef BERTH_MEMORY_HANDLE_RETIRED_H
#define BERTH_MEMORY_HANDLE_RETIRED_H

#include "memory/handle/handle.h"

/* In the order of their destruction, linked by `user`. All zero is empty. */
typedef struct entry_chain {
    uint32_t count;
    uint32_t first;
    handle_entry *last;
} entry_chain;

typedef struct retired {
    entry_chain handles;
    struct memory_pool *pools;
} retired;

static inline void chain_append(entry_chain *chain, entry_chain more) {
    if (!more.count)
        return;
    if (chain->count)
        chain->last->user = (void *)(uintptr_t)more.first;
    else
        chain->first = more.first;
    chain->last = more.last;
    chain->count += more.count;
}

static inline bool retired_is_empty(const retired *garbage) {
    return !garbage->handles.count && !garbage->pools;
}

#endif
