/* The few objects of later layers that the engine holds by a handle, and that the manager has to end with itself. */
#ifndef BERTH_MEMORY_CONTEXT_OWNED_H
#define BERTH_MEMORY_CONTEXT_OWNED_H

#include <berth/memory.h>

#include "base/atomic.h"

#define MAX_OWNED 64

typedef struct owned owned;

typedef struct owned_ops {
    char noun[24];
    void (*finish)(berth_manager *gpu, owned *self);
    /* Gives back about that much of a heap, and says how much. It may be null. */
    uint64_t (*relieve)(berth_manager *gpu, owned *self, uint32_t heap, uint64_t bytes);
    /* Returns null, or the first broken invariant. */
    const char *(*validate)(berth_manager *gpu, owned *self);
} owned_ops;

/* The first member of each. */
struct owned {
    const owned_ops *ops;
};

typedef struct owned_slot {
    shared_u32 lives; /* odd while it has an object */
    shared_pointer object;
} owned_slot;

/* These three log their failure. The first takes the object over even then. */
berth_status berth__owned_add(berth_manager *gpu, owned *object, uint64_t *id);
berth_status berth__owned_find(berth_manager *gpu, uint64_t id, const owned_ops *ops, owned **found);
berth_status berth__owned_destroy(berth_manager *gpu, uint64_t id, const owned_ops *ops);

uint64_t berth__owned_relieve(berth_manager *gpu, uint32_t heap, uint64_t bytes);
const char *berth__owned_validate(berth_manager *gpu);
void berth__owned_finish_all(berth_manager *gpu);

#endif
