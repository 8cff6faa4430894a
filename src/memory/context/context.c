/* Writes the messages about handles that are zero, stale or of the wrong type. */
#include "memory/context/context.h"

void berth__explain_handle(const berth_manager *gpu, uint64_t id, object_type type) {
    const char *noun = berth__noun_of(type);
    entry_ref ref;
    if (!id)
        EXPLAIN(gpu, "the %s handle is zero, which names nothing", noun);
    else if (lookup_entry(&gpu->handles, id, &ref))
        EXPLAIN(gpu, "handle %#" PRIx64 " is of type %s, but this call takes a%s %s", id,
                berth__noun_of(ref.page->type), type == OBJECT_MEMORY ? " raw" : "", noun);
    else
        EXPLAIN(gpu, "%s handle %#" PRIx64 " is stale: it was destroyed, or is from another manager", noun, id);
}

label berth__label_of_handle(const berth_manager *gpu, uint64_t id) {
    entry_ref ref;
    if (!try_lock_handle(gpu, id, &ref))
        return berth__label(ANY_OBJECT, NULL);
    label result = berth__label(ref.page->type, entry_name(ref));
    unlock_entry(ref);
    return result;
}

void berth__explain_pool(const berth_manager *gpu, berth_pool handle) {
    if (handle.id)
        EXPLAIN(gpu, "pool handle %#" PRIx64 " is stale: it was destroyed, or is from another manager", handle.id);
    else
        EXPLAIN(gpu, "the pool handle is zero, but this call needs a named pool");
}
