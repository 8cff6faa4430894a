/* Lists of retired objects: those that were destroyed while the GPU may still use them. The frame layer collects
 * them, and frees them when that is safe. The links are in the entries and pools themselves, so destruction never
 * allocates. */
#ifndef BERTH_MEMORY_HANDLE_RETIRED_H
#define BERTH_MEMORY_HANDLE_RETIRED_H

#include "memory/handle/handle.h"

/* Entries in the order of their destruction. Each one's `user` holds the next one's index. All zero is an empty
 * list. */
typedef struct entry_chain {
    uint32_t count;
    uint32_t first;
    handle_entry *last;
} entry_chain;

typedef struct retired_list {
    entry_chain handles;
    struct memory_pool *pools;
} retired_list;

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

static inline bool retired_is_empty(const retired_list *retired) {
    return !retired->handles.count && !retired->pools;
}

#endif
