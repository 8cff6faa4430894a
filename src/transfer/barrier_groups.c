/* Finding the uploads of a batch that overlap, since copies with no barrier between them have no order. */
#include "transfer/transfers.h"

/* In a larger cluster, each upload is taken to overlap the one before. */
#define MAX_COMPARED 1024

static bool overlap(const batch *gathered, const operation *a, const operation *b) {
    const berth_texture_shape *shape = gathered->targets.items[a->target].shape;
    if (!ranges_meet(a->start, a->size, b->start, b->size))
        return false;
    if (!shape || has_depth_or_stencil(shape))
        return true;
    const texel_box *first = &gathered->details.items[a->detail].box;
    const texel_box *second = &gathered->details.items[b->detail].box;
    return ranges_meet(first->x, first->width, second->x, second->width) &&
           ranges_meet(first->z, first->depth, second->z, second->depth);
}

/* The keys are in order of place, and each overlaps one before it. */
static void part_cluster(batch *gathered, sort_key *keys, sort_key *room, uint32_t count) {
    operation *all = gathered->operations.items;
    uint32_t kept = 0;
    for (uint32_t index = 0; index < count; index++) {
        operation *next = &all[keys[index].index];
        if (index + 1 < count && keys[index + 1].key == keys[index].key &&
            all[keys[index + 1].index].size >= next->size && !gathered->targets.items[next->target].shape)
            next->size = 0;
        else
            keys[kept++] = (sort_key){keys[index].index, keys[index].index};
    }
    keys = berth__sort_keys(keys, room, kept);
    for (uint32_t index = 0; index < kept; index++) {
        operation *later = &all[keys[index].index];
        later->barrier_group = kept > MAX_COMPARED ? index : 0;
        for (uint32_t earlier = 0; earlier < index && kept <= MAX_COMPARED; earlier++)
            if (all[keys[earlier].index].barrier_group >= later->barrier_group &&
                overlap(gathered, &all[keys[earlier].index], later))
                later->barrier_group = all[keys[earlier].index].barrier_group + 1;
    }
}

void berth__batch_find_barrier_groups(batch *gathered, uint32_t first, uint32_t end) {
    operation *all = gathered->operations.items;
    sort_key *keys = gathered->keys.items;
    uint32_t count = 0;
    for (uint32_t index = first; index < end; index++)
        if (all[index].size)
            keys[count++] = (sort_key){(uint64_t)all[index].target << PLACE_OFFSET_BITS | all[index].start, index};
    sort_key *sorted = berth__sort_keys(keys, keys + count, count);
    sort_key *room = sorted == keys ? keys + count : keys;
    for (uint32_t start = 0, next = 0; start < count; start = next) {
        uint64_t reach = sorted[start].key + 1;
        for (; next < count && sorted[next].key < reach; next++)
            reach = max_u64(reach, sorted[next].key + all[sorted[next].index].size);
        if (next - start > 1)
            part_cluster(gathered, sorted + start, room, next - start);
    }
}
