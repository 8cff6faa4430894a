/* Turns the caller's lifetimes into items and sections, and keeps the job's memory, best packing and clock. */
#include "pack/pack_job.h"

/* A larger chunk saves host allocations, and a smaller one saves unused bytes. */
#define PACK_CHUNK_SIZE BERTH_KIB(48)

/* Reading the clock costs far more than a unit of work. This trades that cost against overrunning the time limit. */
#define PACK_WORK_PER_CLOCK_CHECK 50000

/* The header of one host allocation that berth__pack_alloc cuts up. `used` counts the header too. */
typedef struct pack_chunk {
    struct pack_chunk *next;
    _Alignas(8) uint64_t size; /* In bytes, with this header. */
    uint64_t used;
} pack_chunk;

void *berth__pack_alloc(pack_job *job, uint64_t size) {
    if (job->out_of_memory)
        return NULL;
    size = round_up(size, _Alignof(pack_chunk));
    pack_chunk *chunk = job->chunks;
    if (!chunk || chunk->size - chunk->used < size) {
        uint64_t whole = max_u64(PACK_CHUNK_SIZE, sizeof *chunk + size);
        chunk = berth__host_allocate(&job->callbacks, whole, _Alignof(pack_chunk));
        job->out_of_memory = !chunk;
        if (!chunk)
            return NULL;
        *chunk = (pack_chunk){job->chunks, whole, sizeof *chunk};
        job->chunks = chunk;
    }
    chunk->used += size;
    return (char *)chunk + (chunk->used - size);
}

void berth__pack_job_finish(pack_job *job) {
    while (job->chunks) {
        pack_chunk *chunk = job->chunks;
        job->chunks = chunk->next;
        berth__host_free(&job->callbacks, chunk, chunk->size);
    }
}

/* Makes an item of each buffer that has a size and is ever live. */
static void gather_items(pack_job *job, const berth_lifetime *lifetimes, uint32_t count) {
    uint64_t granularity = 0;
    for (uint32_t index = 0; index < count; index++) {
        const berth_lifetime *lifetime = &lifetimes[index];
        /* One that is never live has no neighbours, but must still lie below the height. */
        job->bound = max_u64(job->bound, lifetime->size);
        if (!lifetime->size || lifetime->lower == lifetime->upper)
            continue;
        uint64_t alignment = max_u64(lifetime->alignment, 1);
        granularity = greatest_common_divisor(granularity, alignment);
        job->sources[job->count] = index;
        job->items[job->count++] = (pack_item){.size = lifetime->size, .alignment = alignment};
    }
    for (pack_item *item = job->items; item < job->items + job->count; item++)
        item->padded = round_up(item->size, granularity);
}

/* Cuts time into sections, and finds each one's load. A section closes at the first end of a lifetime that follows a
 * start. Starts and ends come in no pattern, so this uses masks instead of branches. */
static void cut_sections(pack_job *job, const berth_lifetime *lifetimes) {
    uint32_t count = job->count;
    for (uint32_t index = 0; index < count; index++) {
        job->keys[index] = (sort_key){lifetimes[job->sources[index]].upper, 2 * index};
        job->keys[count + index] = (sort_key){lifetimes[job->sources[index]].lower, 2 * index + 1};
    }
    const sort_key *events = sort_job_keys(job, 2 * count);
    uint64_t live = 0, padded = 0, peak = 0;
    uint32_t section = 0, after_start = 0;
    for (const sort_key *event = events; event < events + 2 * (size_t)count; event++) {
        pack_item *item = &job->items[event->index / 2];
        uint32_t starts = event->index & 1;
        uint64_t negate = (uint64_t)starts - 1;
        job->loads[section] = padded;
        section += after_start & ~starts;
        after_start = starts;
        item->lower |= section & (0 - starts);
        item->upper = section;
        live += (item->size ^ negate) - negate;
        padded += (item->padded ^ negate) - negate;
        peak = max_u64(peak, live);
    }
    job->sections = section;
    job->peak = peak;
}

berth_status berth__pack_job_init(pack_job *job, const berth_lifetime *lifetimes, uint32_t count) {
    job->items = PACK_ALLOC(job, pack_item, count);
    job->sources = PACK_ALLOC(job, uint32_t, count);
    job->loads = PACK_ALLOC(job, uint64_t, count + 1);
    job->keys = PACK_ALLOC(job, sort_key, 4 * count);
    job->best = PACK_ALLOC(job, uint64_t, count);
    if (job->out_of_memory)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    gather_items(job, lifetimes, count);
    cut_sections(job, lifetimes);
    job->bound = max_u64(job->bound, job->peak);
    job->height = UINT64_MAX;
    return BERTH_OK;
}

uint64_t berth__pack_offer(pack_job *job, const uint64_t *offsets) {
    uint64_t height = job->bound;
    for (uint32_t index = 0; index < job->count; index++)
        height = max_u64(height, offsets[index] + job->items[index].size);
    if (height <= job->height) {
        memcpy(job->best, offsets, job->count * sizeof *offsets);
        job->height = height;
    }
    job->work += job->count;
    return height;
}

void berth__pack_check_clock(pack_job *job) {
    job->next_clock_check = job->work + PACK_WORK_PER_CLOCK_CHECK;
    job->timed_out = job->deadline_ns != UINT64_MAX && berth__clock_ns() >= job->deadline_ns;
}
