/* The messages about handles that are zero, stale or of the wrong type. */
#include "memory/context/context.h"

void berth_explain_handle(const berth_manager *gpu, uint64_t id, object_type type) {
    const host *engine = engine_of(gpu);
    record_ref ref;
    if (!id)
        berth_say(engine, BERTH_SEVERITY_ERROR, "the %s handle is zero, which names nothing", berth_noun_of(type));
    else if (records_find(&gpu->records, id, &ref))
        berth_say(engine, BERTH_SEVERITY_ERROR, "handle %#" PRIx64 " is of type %s, but this call takes a%s %s", id,
                  berth_noun_of(ref.page->type), type == OBJECT_MEMORY ? " raw" : "", berth_noun_of(type));
    else
        berth_say(engine, BERTH_SEVERITY_ERROR,
                  "%s handle %#" PRIx64 " is stale: it was destroyed, or is from another manager", berth_noun_of(type),
                  id);
}

label berth_label_of_handle(const berth_manager *gpu, uint64_t id) {
    record_ref ref;
    if (!try_lock_handle(gpu, id, &ref))
        return berth_label(ANY_OBJECT, NULL);
    label subject = berth_label(ref.page->type, record_name(ref));
    unlock_record(ref);
    return subject;
}

void berth_explain_pool(const berth_manager *gpu, berth_pool handle) {
    if (handle.id)
        berth_say(engine_of(gpu), BERTH_SEVERITY_ERROR,
                  "pool handle %#" PRIx64 " is stale: it was destroyed, or is from another manager", handle.id);
    else
        berth_say(engine_of(gpu), BERTH_SEVERITY_ERROR, "the pool handle is zero, but this call needs a named pool");
}
