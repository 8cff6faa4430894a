/* What the back ends' public functions need to know of an allocation. */
#ifndef BERTH_MEMORY_ALLOC_ALLOCATION_H
#define BERTH_MEMORY_ALLOC_ALLOCATION_H

#include "memory/context/context.h"

/* Fails, with a message, unless the manager uses this back end. `name` is the back end's name in its create
 * function. */
berth_status berth__expect_backend(const berth_manager *gpu, const backend_ops *ops, const char *name);

/* Returns the native block of an allocation. Returns zeros for an invalid handle or an imported resource. */
native_block berth__native_block(berth_manager *gpu, berth_allocation allocation);

/* Attaches a native resource, or 0, to a raw allocation, which then owns it. Destroys what was attached before. */
berth_status berth__attach(berth_manager *gpu, berth_allocation allocation, object_type type, uint64_t native);
/* Returns the attached resource, or 0, and sets its type. */
uint64_t berth__attached(berth_manager *gpu, berth_allocation allocation, object_type *type);

#endif
