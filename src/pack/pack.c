/* berth_pack: checks the problem, packs it largest first, and then searches for a lower packing if there is time. */
#include "pack/pack_search.h"

/* The first packing may overrun the time limit by this much, since one that is cut short is poor. */
#define PACK_GRACE_NS 200000000

/* Refuses a problem that has too many buffers, a lifetime that runs backwards, or offsets that could overflow. */
static berth_status check_lifetimes(const host_callbacks *callbacks, const berth_pack_desc *desc) {
    if (desc->count > PACK_MAX_BUFFERS)
        return FAIL(callbacks, BERTH_ERROR_LIMIT, "%u lifetimes are more than the packer's limit of %u", desc->count,
                    PACK_MAX_BUFFERS);
    uint64_t remaining = UINT64_MAX;
    for (uint32_t index = 0; index < desc->count; index++) {
        const berth_lifetime *lifetime = &desc->lifetimes[index];
        uint64_t padding = subtract_or_zero(lifetime->alignment, 1);
        if (lifetime->upper < lifetime->lower)
            return REFUSE(callbacks, "lifetime %u ends at %" PRIu64 ", before it starts at %" PRIu64, index,
                          lifetime->upper, lifetime->lower);
        if (!range_within(padding, lifetime->size, remaining))
            return REFUSE(callbacks, "with lifetime %u, the sum of the sizes and their padding does not fit in 64 bits",
                          index);
        remaining -= padding + lifetime->size;
    }
    return BERTH_OK;
}

static berth_status pack_largest_first(pack_job *job, pack_fit *fit) {
    uint64_t *offsets = PACK_ALLOC(job, uint64_t, job->count);
    if (job->out_of_memory)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    for (uint32_t index = 0; index < job->count; index++)
        job->keys[index] = (sort_key){~job->items[index].size, index};
    RETURN_IF_FAILED(berth__fit_run(fit, sort_job_keys(job, job->count), offsets));
    berth__pack_offer(job, offsets);
    return BERTH_OK;
}

static berth_status run_pack_job(pack_job *job, const berth_pack_desc *desc) {
    uint64_t deadline = desc->time_limit_ns ? add_saturated(berth__clock_ns(), desc->time_limit_ns) : UINT64_MAX;
    RETURN_IF_FAILED(berth__pack_job_init(job, desc->lifetimes, desc->count));
    if (!job->count) {
        job->height = job->bound;
        return BERTH_OK;
    }
    pack_fit fit;
    pack_set_deadline(job, add_saturated(deadline, PACK_GRACE_NS));
    berth_status status = berth__fit_init(&fit, job);
    if (status == BERTH_OK)
        status = pack_largest_first(job, &fit);
    pack_set_deadline(job, deadline);
    if (status == BERTH_OK && desc->time_limit_ns)
        status = berth__pack_search(&fit, desc->capacity);
    berth__fit_finish(&fit);
    return status;
}

/* Returns BERTH_ERROR_FULL, and logs what might help, if the best packing is above the capacity. */
static berth_status check_capacity(const pack_job *job, const berth_pack_desc *desc) {
    if (!desc->capacity || job->height <= desc->capacity)
        return BERTH_OK;
    if (desc->capacity < job->peak)
        return FAIL(&job->callbacks, BERTH_ERROR_FULL,
                    "the capacity of %" PRIu64 " bytes is below the lower bound: %" PRIu64 " bytes are live at once",
                    desc->capacity, job->peak);
    return FAIL(&job->callbacks, BERTH_ERROR_FULL,
                "the packing takes %" PRIu64 " bytes, above the capacity of %" PRIu64 "; %s", job->height,
                desc->capacity,
                desc->capacity < job->bound ? "no packing fits"
                : job->timed_out            ? "the search ran out of time, and a longer one may fit"
                                            : "a search with a time limit may fit");
}

berth_status berth_pack(const berth_pack_desc *desc, uint64_t *offsets, berth_packing *packing) {
    if (packing)
        *packing = (berth_packing){0};
    if (!desc)
        return BERTH_ERROR_INVALID_ARGUMENT;
    pack_job job = {0};
    RETURN_IF_FAILED(berth__host_init(&job.callbacks, desc->host_memory, desc->log));
    if (!packing || (desc->count && (!desc->lifetimes || !offsets)))
        return REFUSE(&job.callbacks, "berth_pack needs lifetimes, room for as many offsets, and a packing to fill");
    RETURN_IF_FAILED(check_lifetimes(&job.callbacks, desc));
    if (!desc->count) {
        packing->least = true;
        return BERTH_OK;
    }
    memset(offsets, 0, desc->count * sizeof *offsets);
    berth_status status = run_pack_job(&job, desc);
    if (status == BERTH_OK) {
        for (uint32_t index = 0; index < job.count; index++)
            offsets[job.sources[index]] = job.best[index];
        *packing = (berth_packing){job.height, job.peak, job.height == job.bound, job.timed_out};
        status = check_capacity(&job, desc);
    }
    berth__pack_job_finish(&job);
    return status;
}
