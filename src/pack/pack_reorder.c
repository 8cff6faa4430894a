/* Runs first fit in new orders, and moves forward the items that ended too high. */
#include "pack/pack_reorder.h"

/* After this many rounds with no gain, the order is made anew. More rounds refine an order further; fewer try more
 * orders. */
#define REORDER_MAX_STALE_ROUNDS 4

berth_status berth__reorder_init(pack_reorder *reorder, pack_fit *fit) {
    pack_job *job = fit->job;
    *reorder = (pack_reorder){.fit = fit, .stale = REORDER_MAX_STALE_ROUNDS};
    reorder->offsets = PACK_ALLOC(job, uint64_t, job->count);
    reorder->ranks = PACK_ALLOC(job, uint32_t, job->count);
    return job->out_of_memory ? BERTH_ERROR_OUT_OF_HOST_MEMORY : BERTH_OK;
}

/* Fills the job's keys with an order by size and length of lifetime. Each call takes the next blend of the two. */
static void make_fresh_order(pack_reorder *reorder) {
    static const struct { uint64_t size, length; } blends[] = {{1, 1024}, {1024, 1}, {1, 1}, {1, 4}, {4, 1}};
    pack_job *job = reorder->fit->job;
    size_t blend = reorder->fresh_orders++ % COUNT_OF(blends);
    for (uint32_t index = 0; index < job->count; index++) {
        const pack_item *item = &job->items[index];
        uint64_t score =
            blends[blend].size * pack_log(item->size) + blends[blend].length * pack_log(item->upper - item->lower);
        job->keys[index] = (sort_key){~score, index};
    }
    reorder->height = UINT64_MAX;
}

/* Fills the job's keys with the last order, but moves each item that ended above the goal forward by a random
 * amount. */
static void promote_high_items(pack_reorder *reorder, uint64_t goal) {
    pack_job *job = reorder->fit->job;
    uint64_t seed = scramble(reorder->round);
    for (uint32_t index = 0; index < job->count; index++) {
        uint64_t rank = reorder->ranks[index];
        if (reorder->offsets[index] + job->items[index].size > goal)
            rank = scramble(seed + index) % (rank + 1);
        job->keys[index] = (sort_key){rank, index};
    }
}

berth_status berth__reorder_try(pack_reorder *reorder, uint64_t goal) {
    pack_job *job = reorder->fit->job;
    reorder->round++;
    if (reorder->stale >= REORDER_MAX_STALE_ROUNDS)
        make_fresh_order(reorder);
    else
        promote_high_items(reorder, goal);
    const sort_key *order = sort_job_keys(job, job->count);
    for (uint32_t rank = 0; rank < job->count; rank++)
        reorder->ranks[order[rank].index] = rank;
    job->work += 32ULL * job->count;
    RETURN_IF_FAILED(berth__fit_run(reorder->fit, order, reorder->offsets));
    uint64_t height = berth__pack_offer(job, reorder->offsets);
    reorder->stale = height < reorder->height ? 0 : reorder->stale + 1;
    reorder->height = min_u64(reorder->height, height);
    return BERTH_OK;
}
