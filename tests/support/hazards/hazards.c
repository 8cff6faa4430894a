/* Checks each access against earlier ones, and applies the dependencies of barriers, events and semaphores. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/problem.h"
#include "support/hazards/hazards_state.h"

void hazard_report(hazards *self, violation kind, const hazard_resource *resource, const char *format, ...) {
    char text[512];
    snprintf(text, sizeof text / 2, "%s in %s submission %" PRIu64 ", on %s: ", self->command,
             hazard_queue_name(self->queue), self->serial, resource ? resource->name : "an event");
    size_t used = strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + used, sizeof text - used, format, arguments);
    va_end(arguments);
    self->report(kind, text);
}

static void report_race(hazards *self, const hazard_place *place, record_kind kind, const hazard_record *earlier) {
    static const char *const names[] = {"read", "write", "transition", "release"};
    violation race = kind == RECORD_RELEASE || earlier->kind == RECORD_RELEASE         ? VIOLATION_OWNERSHIP
                     : kind == RECORD_TRANSITION || earlier->kind == RECORD_TRANSITION ? VIOLATION_TRANSITION
                     : kind == RECORD_READ                                             ? VIOLATION_READ_AFTER_WRITE
                     : earlier->kind == RECORD_READ                                    ? VIOLATION_WRITE_AFTER_READ
                                                                                       : VIOLATION_WRITE_AFTER_WRITE;
    hazard_report(self, race, place->resource,
                  "its %s has no dependency on the %s of %s by %s in %s submission %" PRIu64 " (stage %#" PRIx64 ")",
                  names[kind], names[earlier->kind], earlier->place.resource->name, earlier->command,
                  hazard_queue_name(earlier->queue), earlier->serial, (uint64_t)earlier->scope.stages);
}

static uint64_t lowest_of(uint64_t mask) {
    return mask & (0 - mask);
}

static bool is_visible(const hazard_record *write, uint32_t queue, hazard_scope reader) {
    for (uint64_t stages = reader.stages; stages; stages &= stages - 1) {
        VkAccessFlags2 missing = reader.accesses;
        for (size_t index = 0; index < write->grants.count; index++) {
            const hazard_grant *grant = &write->grants.items[index];
            if (!grant->token && grant->queue == queue && (grant->visible.stages & lowest_of(stages)))
                missing &= ~grant->visible.accesses;
        }
        if (missing)
            return false;
    }
    return true;
}

static void check_use(hazards *self, const hazard_place *place, hazard_scope reads, hazard_scope writes) {
    hazard_find(self, place, writes.accesses);
    for (size_t index = 0; index < self->found.count; index++) {
        const hazard_record *earlier = hazard_found(self, index);
        bool unseen = earlier->kind != RECORD_READ && !is_visible(earlier, self->queue, reads);
        if (unseen || (writes.accesses && (writes.stages & ~earlier->ordered[self->queue]))) {
            report_race(self, place, unseen ? RECORD_READ : RECORD_WRITE, earlier);
            return;
        }
    }
}

void hazards_use(hazards *self, const hazard_use *given) {
    hazard_use use = {hazard_resolve(given->region), given->scope, given->layout};
    VkAccessFlags2 accesses = hazard_accesses(use.scope.accesses);
    hazard_scope writes = {hazard_stages(use.scope.stages), hazard_writes(accesses)};
    hazard_scope reads = {writes.stages, accesses & ~writes.accesses};
    hazard_subresources_use(self, &use, !reads.accesses);
    for (uint32_t index = 0; index < hazard_place_count(&use.region); index++) {
        hazard_place place = hazard_place_at(&use.region, index);
        check_use(self, &place, reads, writes);
        if (writes.accesses)
            hazard_overwrite(self, &place);
        /* A barrier may cover some of the stages and not the others. */
        for (uint64_t stages = writes.stages; stages; stages &= stages - 1)
            hazard_add(self, &place, writes.accesses ? RECORD_WRITE : RECORD_READ,
                       (hazard_scope){lowest_of(stages), writes.accesses});
    }
}

/* A barrier's scopes, with every shorthand expanded. */
typedef struct dependency {
    VkPipelineStageFlags2 waits_for;
    hazard_scope flushes;
    hazard_grant grant;
} dependency;

static bool is_release(const hazards *self, const hazard_barrier *barrier) {
    return hazard_changes_family(barrier) && barrier->from_family == self->queue;
}

/* Like a layout transition, a change of owner may read and write all of its range. */
static bool rewrites(const hazard_barrier *barrier) {
    return hazard_changes_family(barrier) || barrier->old_layout != barrier->new_layout;
}

static dependency dependency_of(const hazards *self, const hazard_barrier *barrier, uint64_t token) {
    bool releases = is_release(self, barrier);
    bool acquires = hazard_changes_family(barrier) && !releases;
    hazard_scope from = barrier->from;
    hazard_scope to = barrier->to;
    return (dependency){hazard_stages_and_earlier(from.stages),
                        {hazard_stages(from.stages), acquires ? 0 : hazard_accesses(from.accesses)},
                        {token,
                         self->queue,
                         hazard_stages_and_later(to.stages),
                         {hazard_stages(to.stages), releases ? 0 : hazard_accesses(to.accesses)}}};
}

/* Returns whether the access is in the barrier's first synchronization scope, directly or through a dependency chain. A
 * write counts only if it is also made available. */
static bool is_covered(const hazard_record *record, VkPipelineStageFlags2 ordered, const dependency *link) {
    if (ordered & link->waits_for)
        return true;
    if (record->queue != link->grant.queue)
        return false;
    if (record->kind == RECORD_READ)
        return record->scope.stages & link->waits_for;
    return (record->scope.stages & link->flushes.stages) && (record->scope.accesses & link->flushes.accesses);
}

static record_kind kind_of(const hazards *self, const hazard_barrier *barrier) {
    return is_release(self, barrier) ? RECORD_RELEASE : RECORD_TRANSITION;
}

static void check_rewrite(hazards *self, const hazard_barrier *barrier, const dependency *link) {
    for (uint32_t at = 0; at < hazard_place_count(&barrier->region); at++) {
        hazard_place place = hazard_place_at(&barrier->region, at);
        hazard_find(self, &place, true);
        for (size_t index = 0; index < self->found.count; index++) {
            const hazard_record *earlier = hazard_found(self, index);
            VkPipelineStageFlags2 ordered = earlier->ordered[self->queue];
            /* A queue performs an image's transitions in order, unless the earlier transition is split and has not
             * ended. */
            bool in_turn = earlier->kind == RECORD_TRANSITION && earlier->queue == self->queue && ordered &&
                           earlier->place.resource == place.resource;
            if (!in_turn && !is_covered(earlier, ordered, link)) {
                report_race(self, &place, kind_of(self, barrier), earlier);
                return;
            }
        }
    }
}

static bool are_alike(const dependency *a, const dependency *b) {
    return a->waits_for == b->waits_for && a->grant.ordered == b->grant.ordered &&
           !memcmp(&a->flushes, &b->flushes, sizeof a->flushes) &&
           !memcmp(&a->grant.visible, &b->grant.visible, sizeof a->grant.visible);
}

/* Applies the execution dependencies, which cover all work whatever a barrier's range. Equal dependencies are merged
 * first, because thousands of barriers in one call have few different masks. */
static void apply_everywhere(hazards *self, const hazard_barrier *barriers, const dependency *links, size_t count) {
    LIST(dependency) distinct = {0};
    for (size_t index = 0; index < count; index++) {
        dependency link = links[index];
        if (barriers[index].region.resource)
            link.flushes = link.grant.visible = (hazard_scope){0};
        size_t same = 0;
        while (same < distinct.count && !are_alike(&distinct.items[same], &link))
            same++;
        if (same == distinct.count)
            LIST_ADD(distinct, link);
    }
    for (size_t at = 0; at < self->live.count; at++) {
        hazard_record *record = self->live.items[at];
        record->ordered_before_call = record->ordered[self->queue];
        for (size_t index = 0; index < distinct.count; index++)
            if (is_covered(record, record->ordered_before_call, &distinct.items[index]))
                hazard_give(record, distinct.items[index].grant);
    }
    free(distinct.items);
}

static void apply_in_region(hazards *self, const hazard_region *region, const dependency *link) {
    for (uint32_t at = 0; at < hazard_place_count(region); at++) {
        hazard_place place = hazard_place_at(region, at);
        hazard_find(self, &place, false);
        for (size_t index = 0; index < self->found.count; index++) {
            hazard_record *write = hazard_found(self, index);
            if (is_covered(write, write->ordered_before_call, link)) {
                hazard_trim(self, write, &place);
                hazard_give(write, link->grant);
            }
        }
    }
}

static void record_rewrite(hazards *self, const hazard_barrier *barrier, const dependency *link) {
    for (uint32_t at = 0; at < hazard_place_count(&barrier->region); at++) {
        hazard_place place = hazard_place_at(&barrier->region, at);
        hazard_overwrite(self, &place);
        hazard_give(hazard_add(self, &place, kind_of(self, barrier), (hazard_scope){0}), link->grant);
    }
}

/* With a token, the second scopes take effect only when that event is waited for. */
static void apply_barriers(hazards *self, const hazard_barrier *given, size_t count, uint64_t token) {
    hazard_barrier *barriers = allocate_or_exit(count, sizeof *barriers);
    dependency *links = allocate_or_exit(count, sizeof *links);
    for (size_t index = 0; index < count; index++) {
        barriers[index] = given[index];
        barriers[index].region = hazard_resolve(given[index].region);
        links[index] = dependency_of(self, &barriers[index], token);
        if (barriers[index].region.resource)
            hazard_subresources_barrier(self, &barriers[index]);
        if (rewrites(&barriers[index]))
            check_rewrite(self, &barriers[index], &links[index]);
    }
    apply_everywhere(self, barriers, links, count);
    for (size_t index = 0; index < count; index++)
        apply_in_region(self, &barriers[index].region, &links[index]);
    for (size_t index = 0; index < count; index++)
        if (rewrites(&barriers[index]))
            record_rewrite(self, &barriers[index], &links[index]);
    free(links);
    free(barriers);
}

void hazards_barriers(hazards *self, const hazard_barrier *barriers, size_t count) {
    apply_barriers(self, barriers, count, 0);
}

static uint64_t digest_of_all(const hazard_barrier *barriers, size_t count) {
    uint64_t digest = 0;
    for (size_t index = 0; index < count; index++) {
        const hazard_barrier *one = &barriers[index];
        uint64_t fields[] = {hazard_digest(one), one->from.stages, one->from.accesses, one->to.stages,
                             one->to.accesses};
        for (size_t field = 0; field < COUNT_OF(fields); field++)
            digest = scramble(digest + fields[field]);
    }
    return digest;
}

void hazards_set_event(hazards *self, hazard_event *event, const hazard_barrier *barriers, size_t count) {
    if (event->set)
        hazard_report(self, VIOLATION_EVENT, NULL, "it is set already, so this makes no dependency");
    *event = (hazard_event){true, self->queue, ++self->tokens, digest_of_all(barriers, count), event->waits};
    apply_barriers(self, barriers, count, event->token);
}

static void redeem(hazard_record *record, uint64_t token) {
    for (size_t index = record->grants.count; index-- > 0;) {
        hazard_grant grant = record->grants.items[index];
        if (grant.token == token) {
            record->grants.items[index] = record->grants.items[--record->grants.count];
            grant.token = 0;
            hazard_give(record, grant);
        }
    }
}

bool hazards_wait_event(hazards *self, hazard_event *event, const hazard_barrier *barriers, size_t count) {
    if (!event->set) {
        hazard_report(self, VIOLATION_EVENT, NULL, "nothing has set it");
        return false;
    }
    if (event->token && event->queue != self->queue)
        hazard_report(self, VIOLATION_EVENT, NULL, "it was set on the %s queue", hazard_queue_name(event->queue));
    else if (event->token && event->digest != digest_of_all(barriers, count))
        hazard_report(self, VIOLATION_EVENT, NULL, "it was set with other barriers");
    for (size_t index = 0; event->token && index < self->live.count; index++)
        redeem(self->live.items[index], event->token);
    hazard_record wait = {.kind = RECORD_READ, self->queue, self->serial, .place.end = 1};
    wait.ordered[self->queue] = hazard_stages_and_later(0);
    for (size_t index = 0; index < count; index++)
        wait.ordered[self->queue] |= hazard_stages_and_later(barriers[index].to.stages);
    hazard_add_to(self, &event->waits.reads, wait);
    return true;
}

void hazards_reset_event(hazards *self, hazard_event *event, VkPipelineStageFlags2 stages) {
    while (event->waits.reads) {
        hazard_record *wait = (hazard_record *)event->waits.reads;
        if (!(wait->ordered[self->queue] & hazard_stages_and_earlier(stages)))
            hazard_report(self, VIOLATION_EVENT, NULL, "the reset may overtake a wait for it");
        hazard_drop(self, wait);
    }
    event->set = false;
}

void hazards_wait_semaphore(hazards *self, queue_clock signalled, VkPipelineStageFlags2 stages) {
    VkPipelineStageFlags2 later = hazard_stages_and_later(stages);
    for (size_t index = 0; index < self->live.count; index++) {
        hazard_record *record = self->live.items[index];
        if (record->serial <= signalled.serial[record->queue])
            hazard_give(record, (hazard_grant){0, self->queue, later, {later, UINT64_MAX}});
    }
}
