/* Tracks the layout and the owning family of each subresource, which outlast the work that set them. */
#include <string.h>

#include "support/hazards/hazards_state.h"

uint64_t hazard_digest(const hazard_barrier *barrier) {
    hazard_span span = hazard_settle(barrier->span);
    const VkImageSubresourceRange *range = &span.subresources;
    uint64_t fields[] = {(uintptr_t)span.resource, span.offset,          span.size,
                         range->aspectMask,        range->baseMipLevel,  range->levelCount,
                         range->baseArrayLayer,    range->layerCount,    barrier->old_layout,
                         barrier->new_layout,      barrier->from_family, barrier->to_family};
    uint64_t digest = 0;
    for (size_t field = 0; field < COUNT_OF(fields); field++)
        digest = scramble(digest + fields[field] + 1);
    return digest;
}

/* The number of the buffer's parts that start before `offset`. */
static size_t parts_before(const hazard_resource *buffer, uint64_t offset) {
    size_t low = 0;
    for (size_t high = buffer->parts.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (buffer->parts.items[middle].start < offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void cut_at(hazard_resource *buffer, uint64_t offset) {
    size_t after = parts_before(buffer, offset + 1);
    hazard_part rest = buffer->parts.items[after - 1];
    if (rest.start == offset || offset == buffer->size)
        return;
    rest.start = offset;
    LIST_ADD(buffer->parts, rest);
    hazard_part *parts = buffer->parts.items;
    memmove(&parts[after + 1], &parts[after], (buffer->parts.count - 1 - after) * sizeof rest);
    parts[after] = rest;
}

/* Returns null after the last subresource that the region touches. */
static hazard_part *part_at(const hazard_span *span, uint32_t index) {
    const hazard_resource *resource = span->resource;
    if (resource->aspects)
        return index < hazard_place_count(span) ? &resource->parts.items[hazard_subresource(span, index)] : NULL;
    size_t at = parts_before(resource, span->offset + 1) - 1 + index;
    bool touched =
        span->size && at < resource->parts.count && resource->parts.items[at].start < span->offset + span->size;
    return touched ? &resource->parts.items[at] : NULL;
}

/* A family takes a buffer as a whole, and an image by subresources. */
static void claim_unused_buffer(const hazards *self, hazard_resource *resource) {
    if (!resource->aspects && resource->parts.items[0].owner == VK_QUEUE_FAMILY_IGNORED)
        resource->parts.items[0].owner = self->queue;
}

static void take(hazards *self, const hazard_resource *resource, hazard_part *part, bool discards) {
    if (resource->exclusive && !discards && part->owner != VK_QUEUE_FAMILY_IGNORED) {
        if (part->released)
            hazard_report(self, VIOLATION_OWNERSHIP, resource, "the %s family released it, and it was not acquired",
                          hazard_queue_name(part->owner));
        else if (part->owner != self->queue)
            hazard_report(self, VIOLATION_OWNERSHIP, resource, "it is EXCLUSIVE, and the %s family owns it",
                          hazard_queue_name(part->owner));
    }
    part->owner = self->queue;
    part->released = false;
}

static void expect_layout(hazards *self, const hazard_resource *resource, const hazard_part *part, VkImageLayout said) {
    if (resource->aspects && part->layout != said)
        hazard_report(self, VIOLATION_LAYOUT, resource, "subresource %u is in layout %d, not %d", (unsigned)part->start,
                      (int)part->layout, (int)said);
}

void hazard_parts_use(hazards *self, const hazard_use *use, bool only_writes) {
    hazard_resource *resource = use->span.resource;
    /* A buffer has no UNDEFINED layout to discard its contents with, but writing all of it does the same. */
    bool discards = only_writes && !resource->aspects && use->span.size == resource->size;
    claim_unused_buffer(self, resource);
    hazard_part *part;
    for (uint32_t index = 0; (part = part_at(&use->span, index)); index++) {
        expect_layout(self, resource, part, use->layout);
        take(self, resource, part, discards);
    }
}

static void acquire(hazards *self, const hazard_barrier *barrier, hazard_part *part) {
    if (!part->released || part->release != hazard_digest(barrier))
        hazard_report(self, VIOLATION_OWNERSHIP, barrier->span.resource, "%s",
                      part->released ? "the acquire differs from the release in range, families or layouts"
                                     : "it is acquired, but no release comes before that");
    take(self, barrier->span.resource, part, true);
    part->layout = barrier->new_layout;
}

static bool may_change_family(hazards *self, const hazard_barrier *barrier) {
    const char *fault = NULL;
    if (!barrier->span.resource->exclusive)
        fault = "it is CONCURRENT, so it has no owner to change";
    else if (self->queue != barrier->from_family && self->queue != barrier->to_family)
        fault = "the barrier is between two other families";
    if (fault)
        hazard_report(self, VIOLATION_OWNERSHIP, barrier->span.resource, "%s", fault);
    return !fault;
}

void hazard_parts_barrier(hazards *self, const hazard_barrier *barrier) {
    const hazard_span *span = &barrier->span;
    hazard_resource *resource = span->resource;
    bool transfers = hazard_changes_family(barrier) && may_change_family(self, barrier);
    if (!resource->aspects) {
        if (!transfers || !span->size)
            return;
        claim_unused_buffer(self, resource);
        cut_at(resource, span->offset);
        cut_at(resource, span->offset + span->size);
    }
    bool discards = resource->aspects && barrier->old_layout == VK_IMAGE_LAYOUT_UNDEFINED;
    hazard_part *part;
    for (uint32_t index = 0; (part = part_at(span, index)); index++) {
        if (transfers && self->queue == barrier->to_family) {
            acquire(self, barrier, part);
            continue;
        }
        if (!discards)
            expect_layout(self, resource, part, barrier->old_layout);
        if (!transfers && barrier->old_layout == barrier->new_layout)
            continue;
        take(self, resource, part, discards);
        part->layout = barrier->new_layout;
        part->released = transfers;
        part->release = transfers ? hazard_digest(barrier) : 0;
    }
}
