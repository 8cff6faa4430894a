#include "barrier/life_order.h"

#include <string.h>

/* Keeps only the latest beginning of each resource that still exists. */
static void drop_old_lives(berth_manager *gpu, tracker *self) {
    life_event *all = self->begun_lives.items;
    uint32_t count = self->begun_lives.count;
    uint32_t first_kept = count;
    for (uint32_t index = count; index--;) {
        entry_ref ref;
        if (!lookup_entry(&gpu->handles, all[index].id, &ref))
            continue;
        shared_state *state = (shared_state *)ref.page->sides[SIDE_STATES] + ref.index % PAGE_ENTRIES;
        if (state->life_kept_in != self->resolutions)
            all[--first_kept] = all[index];
        state->life_kept_in = self->resolutions;
    }
    if (first_kept)
        memmove(all, all + first_kept, (count - first_kept) * sizeof *all);
    self->submitted_lives = self->begun_lives.count = count - first_kept;
}

static berth_status make_room(berth_manager *gpu, tracker *self) {
    uint64_t needed = 0;
    for (uint32_t index = 0; index < self->resolving.count; index++)
        needed += self->resolving.items[index] ? self->resolving.items[index]->life_events.count : 0;
    if (self->begun_lives.count + needed <= self->begun_lives.capacity)
        return BERTH_OK;
    drop_old_lives(gpu, self);
    return ARRAY_RESERVE(callbacks_of(gpu), &self->begun_lives, needed);
}

/* The resource that took over some of this one's memory after its life began, or 0. */
static uint64_t find_overwriter(const tracker *self, const life_event *use) {
    uint64_t overwriter = 0;
    for (uint32_t index = self->begun_lives.count; index--;) {
        const life_event *begun = &self->begun_lives.items[index];
        if (begun->id == use->id)
            return overwriter;
        if (begun->block == use->block && begun->offset < use->offset + use->size &&
            use->offset < begun->offset + begun->size)
            overwriter = begun->id;
    }
    return 0;
}

berth_status berth__life_order_check(berth_manager *gpu, tracker *self) {
    RETURN_IF_FAILED(make_room(gpu, self));
    for (uint32_t number = 0; number < self->resolving.count; number++) {
        const recorder *list = self->resolving.items[number];
        for (uint32_t index = 0; list && index < list->life_events.count; index++) {
            const life_event *event = &list->life_events.items[index];
            uint64_t overwriter = event->begins ? 0 : find_overwriter(self, event);
            if (overwriter)
                return REFUSE(callbacks_of(gpu),
                              "cannot submit: list %u uses transient %s, but an earlier list gave its memory to %s; "
                              "submit the lists of a queue in the order of their passes",
                              number, LABEL_OF_HANDLE(gpu, event->id), LABEL_OF_HANDLE(gpu, overwriter));
            if (event->begins)
                ARRAY_PUSH(&self->begun_lives) = *event;
        }
    }
    return BERTH_OK;
}
