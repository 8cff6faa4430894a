/* What the back ends' own functions need of an allocation. */
#ifndef BERTH_MEMORY_ALLOC_ALLOCATION_H
#define BERTH_MEMORY_ALLOC_ALLOCATION_H

#include "memory/context/context.h"

/* Fails, with a message, unless the manager is of that back end. */
berth_status berth__expect_backend(const berth_manager *gpu, const backend_ops *ops, const char *name);

/* Zeros for a bad handle or an imported resource. */
native_block berth__native_block(berth_manager *gpu, berth_allocation allocation);

/* Takes over `native`, which may be 0, and destroys what was attached before. */
berth_status berth__attach(berth_manager *gpu, berth_allocation allocation, object_type type, uint64_t native);
uint64_t berth__attached(berth_manager *gpu, berth_allocation allocation, object_type *type);

#endif
