/* Gathering what was destroyed while destruction was deferred, and freeing it later. */
#ifndef BERTH_MEMORY_MANAGER_DEFERRED_H
#define BERTH_MEMORY_MANAGER_DEFERRED_H

#include "memory/context/context.h"

bool berth__chain_has(const handle_table *handles, entry_chain chain, uint32_t index);

/* Adds all that was destroyed since the last call. */
void berth__retired_gather(berth_manager *gpu, retired *into);
/* Moves `later` to the end of `into`. */
void berth__retired_join(retired *into, retired *later);
/* Leaves it empty. Lists are freed in the order that they were gathered in. */
void berth__retired_free(berth_manager *gpu, retired *garbage);
/* For when no transfer is under way and none can begin. Frees `garbage` and all that was destroyed since, and makes
 * destruction immediate again. */
void berth__retired_stop_deferring(berth_manager *gpu, retired *garbage);

#endif
