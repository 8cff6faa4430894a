/* Finds the uploads of a batch that overlap, and puts them in different barrier groups, since copies have no order
 * without a barrier between them. */
#include "transfer/transfers.h"

/* Comparing all pairs takes quadratic time, so in a larger cluster each upload just gets its own group. */
#define MAX_COMPARED 1024

static bool overlap(const copy_batch *batch, const batch_copy *a, const batch_copy *b) {
    const berth_texture_shape *shape = batch->targets.items[a->target].shape;
    if (!ranges_overlap(a->start, a->size, b->start, b->size))
        return false;
    if (!shape || has_depth_or_stencil(shape))
        return true;
    const texel_box *first = &batch->details.items[a->detail].box;
    const texel_box *second = &batch->details.items[b->detail].box;
    return ranges_overlap(first->x, first->width, second->x, second->width) &&
           ranges_overlap(first->z, first->depth, second->z, second->depth);
}

/* Assigns the groups within a cluster: uploads, sorted by position, of which each overlaps an earlier one. It drops a
 * buffer upload that the next replaces, and then puts each upload after all that it overlaps and that were called
 * before it. */
static void group_cluster(copy_batch *batch, sort_key *keys, sort_key *scratch, uint32_t count) {
    batch_copy *all = batch->copies.items;
    uint32_t kept = 0;
    for (uint32_t index = 0; index < count; index++) {
        batch_copy *next = &all[keys[index].index];
        if (index + 1 < count && keys[index + 1].key == keys[index].key &&
            all[keys[index + 1].index].size >= next->size && !batch->targets.items[next->target].shape)
            next->size = 0;
        else
            keys[kept++] = (sort_key){keys[index].index, keys[index].index};
    }
    keys = berth__sort_keys(keys, scratch, kept);
    for (uint32_t index = 0; index < kept; index++) {
        batch_copy *later = &all[keys[index].index];
        later->barrier_group = kept > MAX_COMPARED ? index : 0;
        for (uint32_t earlier = 0; earlier < index && kept <= MAX_COMPARED; earlier++)
            if (all[keys[earlier].index].barrier_group >= later->barrier_group &&
                overlap(batch, &all[keys[earlier].index], later))
                later->barrier_group = all[keys[earlier].index].barrier_group + 1;
    }
}

void berth__batch_find_barrier_groups(copy_batch *batch, uint32_t first, uint32_t end) {
    batch_copy *all = batch->copies.items;
    sort_key *keys = batch->keys.items;
    uint32_t count = 0;
    for (uint32_t index = first; index < end; index++)
        if (all[index].size)
            keys[count++] = (sort_key){(uint64_t)all[index].target << LOCATION_OFFSET_BITS | all[index].start, index};
    sort_key *sorted = berth__sort_keys(keys, keys + count, count);
    sort_key *scratch = sorted == keys ? keys + count : keys;
    for (uint32_t start = 0, next = 0; start < count; start = next) {
        uint64_t reach = sorted[start].key + 1;
        for (; next < count && sorted[next].key < reach; next++)
            reach = max_u64(reach, sorted[next].key + all[sorted[next].index].size);
        if (next - start > 1)
            group_cluster(batch, sorted + start, scratch, next - start);
    }
}
