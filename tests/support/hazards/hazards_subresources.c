/* Tracks the layout and the owning family of each subresource, which outlast the work that set them. */
#include <string.h>

#include "support/hazards/hazards_state.h"

uint64_t hazard_digest(const hazard_barrier *barrier) {
    hazard_region region = hazard_resolve(barrier->region);
    const VkImageSubresourceRange *range = &region.subresources;
    uint64_t fields[] = {(uintptr_t)region.resource, region.offset,       region.size,           range->aspectMask,
                         range->baseMipLevel,        range->levelCount,   range->baseArrayLayer, range->layerCount,
                         barrier->old_layout,        barrier->new_layout, barrier->from_family,  barrier->to_family};
    uint64_t digest = 0;
    for (size_t field = 0; field < COUNT_OF(fields); field++)
        digest = scramble(digest + fields[field] + 1);
    return digest;
}

/* Returns the number of the buffer's subresources that start before `offset`. */
static size_t subresources_before(const hazard_resource *buffer, uint64_t offset) {
    size_t low = 0;
    for (size_t high = buffer->subresources.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (buffer->subresources.items[middle].start < offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void cut_at(hazard_resource *buffer, uint64_t offset) {
    size_t after = subresources_before(buffer, offset + 1);
    hazard_subresource rest = buffer->subresources.items[after - 1];
    if (rest.start == offset || offset == buffer->size)
        return;
    rest.start = offset;
    LIST_ADD(buffer->subresources, rest);
    hazard_subresource *subresources = buffer->subresources.items;
    memmove(&subresources[after + 1], &subresources[after], (buffer->subresources.count - 1 - after) * sizeof rest);
    subresources[after] = rest;
}

/* Returns null after the last subresource that the region touches. */
static hazard_subresource *subresource_at(const hazard_region *region, uint32_t index) {
    const hazard_resource *resource = region->resource;
    if (resource->aspects)
        return index < hazard_place_count(region)
                   ? &resource->subresources.items[hazard_subresource_index(region, index)]
                   : NULL;
    size_t at = subresources_before(resource, region->offset + 1) - 1 + index;
    bool touched = region->size && at < resource->subresources.count &&
                   resource->subresources.items[at].start < region->offset + region->size;
    return touched ? &resource->subresources.items[at] : NULL;
}

/* A family takes a buffer as a whole, and an image by subresources. */
static void claim_unused_buffer(const hazards *self, hazard_resource *resource) {
    if (!resource->aspects && resource->subresources.items[0].owner == VK_QUEUE_FAMILY_IGNORED)
        resource->subresources.items[0].owner = self->queue;
}

static void take(hazards *self, const hazard_resource *resource, hazard_subresource *subresource, bool discards) {
    if (resource->exclusive && !discards && subresource->owner != VK_QUEUE_FAMILY_IGNORED) {
        if (subresource->released)
            hazard_report(self, VIOLATION_OWNERSHIP, resource, "the %s family released it, and it was not acquired",
                          hazard_queue_name(subresource->owner));
        else if (subresource->owner != self->queue)
            hazard_report(self, VIOLATION_OWNERSHIP, resource, "it is EXCLUSIVE, and the %s family owns it",
                          hazard_queue_name(subresource->owner));
    }
    subresource->owner = self->queue;
    subresource->released = false;
}

static void expect_layout(hazards *self, const hazard_resource *resource, const hazard_subresource *subresource,
                          VkImageLayout expected) {
    if (resource->aspects && subresource->layout != expected)
        hazard_report(self, VIOLATION_LAYOUT, resource, "subresource %u is in layout %d, not %d",
                      (unsigned)subresource->start, (int)subresource->layout, (int)expected);
}

void hazard_subresources_use(hazards *self, const hazard_use *use, bool only_writes) {
    hazard_resource *resource = use->region.resource;
    /* A buffer has no UNDEFINED layout to discard its contents with, but writing all of it does the same. */
    bool discards = only_writes && !resource->aspects && use->region.size == resource->size;
    claim_unused_buffer(self, resource);
    hazard_subresource *subresource;
    for (uint32_t index = 0; (subresource = subresource_at(&use->region, index)); index++) {
        expect_layout(self, resource, subresource, use->layout);
        take(self, resource, subresource, discards);
    }
}

static void acquire(hazards *self, const hazard_barrier *barrier, hazard_subresource *subresource) {
    if (!subresource->released || subresource->release != hazard_digest(barrier))
        hazard_report(self, VIOLATION_OWNERSHIP, barrier->region.resource, "%s",
                      subresource->released ? "the acquire differs from the release in range, families or layouts"
                                            : "it is acquired, but no release comes before that");
    take(self, barrier->region.resource, subresource, true);
    subresource->layout = barrier->new_layout;
}

static bool may_change_family(hazards *self, const hazard_barrier *barrier) {
    const char *fault = NULL;
    if (!barrier->region.resource->exclusive)
        fault = "it is CONCURRENT, so it has no owner to change";
    else if (self->queue != barrier->from_family && self->queue != barrier->to_family)
        fault = "the barrier is between two other families";
    if (fault)
        hazard_report(self, VIOLATION_OWNERSHIP, barrier->region.resource, "%s", fault);
    return !fault;
}

void hazard_subresources_barrier(hazards *self, const hazard_barrier *barrier) {
    const hazard_region *region = &barrier->region;
    hazard_resource *resource = region->resource;
    bool transfers = hazard_changes_family(barrier) && may_change_family(self, barrier);
    if (!resource->aspects) {
        if (!transfers || !region->size)
            return;
        claim_unused_buffer(self, resource);
        cut_at(resource, region->offset);
        cut_at(resource, region->offset + region->size);
    }
    bool discards = resource->aspects && barrier->old_layout == VK_IMAGE_LAYOUT_UNDEFINED;
    hazard_subresource *subresource;
    for (uint32_t index = 0; (subresource = subresource_at(region, index)); index++) {
        if (transfers && self->queue == barrier->to_family) {
            acquire(self, barrier, subresource);
            continue;
        }
        if (!discards)
            expect_layout(self, resource, subresource, barrier->old_layout);
        if (!transfers && barrier->old_layout == barrier->new_layout)
            continue;
        take(self, resource, subresource, discards);
        subresource->layout = barrier->new_layout;
        subresource->released = transfers;
        subresource->release = transfers ? hazard_digest(barrier) : 0;
    }
}
