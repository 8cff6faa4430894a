/* Collects what was destroyed while destruction was deferred, and frees it later. */
#ifndef BERTH_MEMORY_MANAGER_DEFERRED_H
#define BERTH_MEMORY_MANAGER_DEFERRED_H

#include "memory/context/context.h"

/* Whether the entry at `index` is in the chain. */
bool berth__chain_has(const handle_table *handles, entry_chain chain, uint32_t index);

/* Moves all that was destroyed since the last call to `into`. Takes the pool lock and each shard's lock. */
void berth__retired_gather(berth_manager *gpu, retired_list *into);
/* Moves `later` to the end of `into`. */
void berth__retired_join(retired_list *into, retired_list *later);
/* Frees all of `retired`, and leaves it empty. Free lists in the order in which they were collected. */
void berth__retired_free(berth_manager *gpu, retired_list *retired);
/* Frees `retired` and all that was destroyed since, and makes destruction immediate again. Call it only when no
 * transfer is under way and none can begin. */
void berth__retired_stop_deferring(berth_manager *gpu, retired_list *retired);

#endif
