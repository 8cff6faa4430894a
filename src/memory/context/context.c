/* The messages about handles that are zero, stale or of the wrong type. */
#include "memory/context/context.h"

void berth__explain_handle(const berth_manager *gpu, uint64_t id, object_type type) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    entry_ref ref;
    if (!id)
        berth__log_message(callbacks, BERTH_SEVERITY_ERROR, "the %s handle is zero, which names nothing",
                           berth__noun_of(type));
    else if (lookup_entry(&gpu->handles, id, &ref))
        berth__log_message(callbacks, BERTH_SEVERITY_ERROR,
                           "handle %#" PRIx64 " is of type %s, but this call takes a%s %s", id,
                           berth__noun_of(ref.page->type), type == OBJECT_MEMORY ? " raw" : "", berth__noun_of(type));
    else
        berth__log_message(callbacks, BERTH_SEVERITY_ERROR,
                           "%s handle %#" PRIx64 " is stale: it was destroyed, or is from another manager",
                           berth__noun_of(type), id);
}

label berth__label_of_handle(const berth_manager *gpu, uint64_t id) {
    entry_ref ref;
    if (!try_lock_handle(gpu, id, &ref))
        return berth__label(ANY_OBJECT, NULL);
    label subject = berth__label(ref.page->type, entry_name(ref));
    unlock_entry(ref);
    return subject;
}

void berth__explain_pool(const berth_manager *gpu, berth_pool handle) {
    if (handle.id)
        berth__log_message(callbacks_of(gpu), BERTH_SEVERITY_ERROR,
                           "pool handle %#" PRIx64 " is stale: it was destroyed, or is from another manager",
                           handle.id);
    else
        berth__log_message(callbacks_of(gpu), BERTH_SEVERITY_ERROR,
                           "the pool handle is zero, but this call needs a named pool");
}
