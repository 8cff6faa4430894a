/* Keeps the accesses that are in flight, and finds those that touch a place. */
#include <stdlib.h>

#include "cli/problem.h"
#include "support/hazards/hazards_state.h"

/* A texel's key has its subresource above this bit, which leaves room for the texels of any mip below it. */
#define SUBRESOURCE_SHIFT 40
#define DEPTH_AND_STENCIL (VK_IMAGE_ASPECT_DEPTH_BIT | VK_IMAGE_ASPECT_STENCIL_BIT)

static uint32_t plane_count(VkImageAspectFlags aspects) {
    return aspects == DEPTH_AND_STENCIL ? 2 : aspects != 0;
}

void hazards_bind(hazard_resource *resource, hazard_memory *memory, uint64_t offset, uint64_t size,
                  VkImageLayout layout) {
    resource->memory = memory;
    resource->footprint = (interval){offset, offset + size};
    uint32_t subresources = at_least_one(plane_count(resource->aspects) * resource->mips * resource->layers);
    for (uint32_t subresource = 0; subresource < subresources; subresource++)
        LIST_ADD(resource->subresources, (hazard_subresource){subresource, layout, VK_QUEUE_FAMILY_IGNORED});
    if (resource->aspects)
        interval_insert(&memory->images, &resource->footprint);
}

void hazards_unbind(hazard_resource *resource) {
    if (resource->memory && resource->aspects)
        interval_remove(&resource->memory->images, &resource->footprint);
    free(resource->subresources.items);
    resource->subresources.items = NULL;
    resource->memory = NULL;
}

hazard_region hazard_resolve(hazard_region region) {
    const hazard_resource *resource = region.resource;
    if (!resource)
        return region;
    VkImageSubresourceRange *range = &region.subresources;
    region.size = min_u64(region.size, subtract_or_zero(resource->size, region.offset));
    range->aspectMask &= resource->aspects;
    range->levelCount = (uint32_t)min_u64(range->levelCount, subtract_or_zero(resource->mips, range->baseMipLevel));
    range->layerCount = (uint32_t)min_u64(range->layerCount, subtract_or_zero(resource->layers, range->baseArrayLayer));
    return region;
}

uint32_t hazard_place_count(const hazard_region *region) {
    const VkImageSubresourceRange *range = &region->subresources;
    if (!region->resource)
        return 0;
    return region->resource->aspects ? plane_count(range->aspectMask) * range->levelCount * range->layerCount
                                     : region->size != 0;
}

uint32_t hazard_subresource_index(const hazard_region *region, uint32_t index) {
    const hazard_resource *image = region->resource;
    const VkImageSubresourceRange *range = &region->subresources;
    uint32_t layer = range->baseArrayLayer + index % range->layerCount;
    uint32_t mip = range->baseMipLevel + index / range->layerCount % range->levelCount;
    uint32_t plane = index / range->layerCount / range->levelCount +
                     (image->aspects == DEPTH_AND_STENCIL && range->aspectMask == VK_IMAGE_ASPECT_STENCIL_BIT);
    return (plane * image->mips + mip) * image->layers + layer;
}

hazard_place hazard_place_at(const hazard_region *region, uint32_t index) {
    hazard_resource *resource = region->resource;
    uint64_t first_byte = resource->footprint.start + region->offset;
    if (!resource->aspects)
        return (hazard_place){resource, first_byte, first_byte + region->size, {0}, {1, 1, 1}};
    uint64_t subresource = hazard_subresource_index(region, index);
    uint32_t mip = (uint32_t)(subresource / resource->layers % resource->mips);
    uint32_t whole[] = {resource->extent.width, resource->extent.height, resource->extent.depth};
    int32_t corner[] = {region->corner.x, region->corner.y, region->corner.z};
    uint32_t extent[] = {region->extent.width, region->extent.height, region->extent.depth};
    hazard_place place = {resource};
    for (int axis = 2; axis >= 0; axis--) {
        uint32_t side = at_least_one(whole[axis] >> mip);
        place.low[axis] = (uint32_t)min_u64((uint32_t)corner[axis], side - 1);
        place.high[axis] = extent[axis] ? (uint32_t)min_u64((uint64_t)place.low[axis] + extent[axis], side) : side;
        place.start = place.start * side + place.low[axis];
        place.end = place.end * side + place.high[axis] - 1;
    }
    place.start += subresource << SUBRESOURCE_SHIFT;
    place.end += (subresource << SUBRESOURCE_SHIFT) + 1;
    return place;
}

static hazard_history *history_of(hazard_resource *resource) {
    return resource->aspects ? &resource->texels : &resource->memory->buffers;
}

/* Returns the bytes of memory through which the place can alias linear resources, or non-linear ones if `toward_linear`
 * is false. A linear and a non-linear resource alias even if they only share a page of bufferImageGranularity. A place
 * in an image counts as the whole image, because the position of a texel is unknown. */
static interval reach_of(const hazards *self, const hazard_place *place, bool toward_linear) {
    interval bytes = place->resource->aspects ? place->resource->footprint : (interval){place->start, place->end};
    if (place->resource->linear == toward_linear)
        return bytes;
    return (interval){round_down(bytes.start, self->granularity), round_up(bytes.end, self->granularity)};
}

/* Returns the other images that alias the place. The caller frees the list. */
static interval_list aliased_images(const hazards *self, const hazard_place *place) {
    interval_list images = {0};
    interval widest = reach_of(self, place, !place->resource->linear);
    interval_find(place->resource->memory->images, widest.start, widest.end, &images);
    size_t kept = 0;
    for (size_t index = 0; index < images.count; index++) {
        hazard_resource *image = (hazard_resource *)images.items[index];
        interval bytes = reach_of(self, place, image->linear);
        if (image != place->resource && image->footprint.start < bytes.end && bytes.start < image->footprint.end)
            images.items[kept++] = &image->footprint;
    }
    images.count = kept;
    return images;
}

static void find_in(hazards *self, const hazard_history *history, uint64_t start, uint64_t end, bool with_reads) {
    interval_find(history->writes, start, end, &self->found);
    if (with_reads)
        interval_find(history->reads, start, end, &self->found);
}

static bool boxes_meet(const hazard_place *a, const hazard_place *b) {
    for (int axis = 0; axis < 3; axis++)
        if (a->low[axis] >= b->high[axis] || b->low[axis] >= a->high[axis])
            return false;
    return true;
}

static bool contains(const hazard_place *outer, const hazard_place *inner) {
    for (int axis = 0; axis < 3; axis++)
        if (inner->low[axis] < outer->low[axis] || inner->high[axis] > outer->high[axis])
            return false;
    return outer->start <= inner->start && inner->end <= outer->end;
}

void hazard_find(hazards *self, const hazard_place *place, bool with_reads) {
    self->found.count = 0;
    find_in(self, history_of(place->resource), place->start, place->end, with_reads);
    size_t kept = 0;
    for (size_t index = 0; index < self->found.count; index++)
        if (boxes_meet(place, &hazard_found(self, index)->place))
            self->found.items[kept++] = self->found.items[index];
    self->found.count = kept;
    if (place->resource->aspects) {
        interval bytes = reach_of(self, place, true);
        find_in(self, &place->resource->memory->buffers, bytes.start, bytes.end, with_reads);
    }
    interval_list images = aliased_images(self, place);
    for (size_t index = 0; index < images.count; index++)
        find_in(self, &((hazard_resource *)images.items[index])->texels, 0, UINT64_MAX, with_reads);
    free(images.items);
}

hazard_record *hazard_add_to(hazards *self, interval **tree, hazard_record record) {
    hazard_record *added = allocate_or_exit(1, sizeof *added);
    *added = record;
    added->node = (interval){record.place.start, record.place.end};
    added->tree = tree;
    added->live_index = self->live.count;
    interval_insert(tree, &added->node);
    LIST_ADD(self->live, added);
    return added;
}

hazard_record *hazard_add(hazards *self, const hazard_place *place, record_kind kind, hazard_scope scope) {
    hazard_history *history = history_of(place->resource);
    return hazard_add_to(
        self, kind == RECORD_READ ? &history->reads : &history->writes,
        (hazard_record){.kind = kind, self->queue, self->serial, scope, .place = *place, self->command});
}

void hazard_drop(hazards *self, hazard_record *record) {
    interval_remove(record->tree, &record->node);
    hazard_record *last = self->live.items[--self->live.count];
    last->live_index = record->live_index;
    self->live.items[last->live_index] = last;
    free(record->grants.items);
    free(record);
}

static void add_piece(hazards *self, const hazard_record *whole, uint64_t start, uint64_t end) {
    if (start >= end)
        return;
    hazard_record piece = *whole;
    piece.place.start = start;
    piece.place.end = end;
    piece.grants.items = NULL;
    piece.grants.count = piece.grants.capacity = 0;
    for (size_t index = 0; index < whole->grants.count; index++)
        LIST_ADD(piece.grants, whole->grants.items[index]);
    hazard_add_to(self, whole->tree, piece);
}

void hazard_trim(hazards *self, hazard_record *record, const hazard_place *place) {
    interval bytes = reach_of(self, place, true);
    if (record->place.resource->aspects || (bytes.start <= record->place.start && record->place.end <= bytes.end))
        return;
    add_piece(self, record, record->place.start, bytes.start);
    add_piece(self, record, bytes.end, record->place.end);
    interval_remove(record->tree, &record->node);
    record->node.start = record->place.start = max_u64(record->place.start, bytes.start);
    record->node.end = record->place.end = min_u64(record->place.end, bytes.end);
    interval_insert(record->tree, &record->node);
}

/* A record that is only partly overwritten is kept. That is harmless, because whatever depends on the new write also
 * depends on that record through a chain. */
void hazard_overwrite(hazards *self, const hazard_place *place) {
    self->found.count = 0;
    find_in(self, history_of(place->resource), place->start, place->end, true);
    for (size_t index = 0; index < self->found.count; index++)
        if (contains(place, &hazard_found(self, index)->place))
            hazard_drop(self, hazard_found(self, index));
    interval_list images = aliased_images(self, place);
    for (size_t index = 0; index < images.count; index++) {
        hazard_resource *image = (hazard_resource *)images.items[index];
        for (size_t subresource = 0;
             subresource < image->subresources.count && !(image->linear && place->resource->linear); subresource++)
            image->subresources.items[subresource].layout = VK_IMAGE_LAYOUT_UNDEFINED;
    }
    free(images.items);
}

void hazard_give(hazard_record *record, hazard_grant grant) {
    if (!grant.token) {
        record->ordered[grant.queue] |= grant.ordered;
        if (record->kind == RECORD_READ || !grant.visible.accesses)
            return;
    }
    for (size_t index = 0; index < record->grants.count; index++) {
        hazard_grant *held = &record->grants.items[index];
        if (held->token == grant.token && held->queue == grant.queue && held->visible.stages == grant.visible.stages) {
            held->ordered |= grant.ordered;
            held->visible.accesses |= grant.visible.accesses;
            return;
        }
    }
    LIST_ADD(record->grants, grant);
}

void hazards_forget(hazards *self, queue_clock complete) {
    for (size_t index = self->live.count; index-- > 0;) {
        hazard_record *record = self->live.items[index];
        if (record->serial <= complete.serial[record->queue])
            hazard_drop(self, record);
    }
}

void hazards_finish(hazards *self) {
    hazards_forget(self, (queue_clock){{UINT64_MAX, UINT64_MAX, UINT64_MAX}});
    free(self->live.items);
    free(self->found.items);
    *self = (hazards){0};
}
