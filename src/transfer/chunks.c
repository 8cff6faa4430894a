/* Allocates, reuses and releases the chunks of staging memory. */
#include "transfer/chunks.h"

#include "memory/alloc/place.h"

/* A larger minimum means fewer allocations, and more memory for a program that uploads little. */
#define MIN_CHUNK_SIZE BERTH_KIB(256)

static bool is_idle(const staging_chunk *chunk, uint64_t completed) {
    return !chunk->writers && chunk->last_batch <= completed;
}

static void release(berth_manager *gpu, chunk_set *set, staging_chunk **link) {
    assert((*link)->buffer.size <= set->size);
    staging_chunk *chunk = *link;
    *link = chunk->next;
    set->size -= chunk->buffer.size;
    set->current = set->current == chunk ? NULL : set->current;
    berth__staging_drop(gpu, &chunk->buffer);
    HOST_DELETE(callbacks_of(gpu), chunk);
}

/* Releases idle chunks until the set has at most `size` bytes. */
static void release_idle_down_to(berth_manager *gpu, chunk_set *set, uint64_t completed, uint64_t size) {
    for (staging_chunk **link = &set->first; *link && set->size > size;) {
        if (is_idle(*link, completed))
            release(gpu, set, link);
        else
            link = &(*link)->next;
    }
}

static berth_status add_chunk(berth_manager *gpu, chunk_set *set, uint64_t size, staging_chunk **added) {
    staging_chunk *made = HOST_NEW(callbacks_of(gpu), staging_chunk);
    berth_status status =
        made ? berth__staging_make(gpu, set->intent, size, &made->buffer) : BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (status != BERTH_OK) {
        HOST_DELETE(callbacks_of(gpu), made);
        return status;
    }
    const berth_device_info *info = info_of(gpu);
    made->unit = type_is_coherent(info->types[made->buffer.block->native.type].flags) ? 1 : (uint32_t)info->atom_size;
    made->next = set->first;
    set->first = *added = made;
    set->size += size;
    return BERTH_OK;
}

/* Adds a chunk of at least `size` bytes. Each new chunk doubles the set, up to a quarter of the maximum size, so that a
 * few uploads take little memory and many take few chunks. If the device is full, it releases idle chunks and asks for
 * just `size`. */
static berth_status allocate_chunk(berth_manager *gpu, chunk_set *set, uint64_t completed, uint64_t size, uint64_t room,
                                   staging_chunk **added) {
    uint64_t wanted = max_u64(round_up(size, MIN_CHUNK_SIZE), set->size);
    wanted = max_u64(size, min_u64(min_u64(wanted, set->max_size / 4), room));
    release_idle_down_to(gpu, set, completed, subtract_or_zero(set->max_size, wanted));
    berth_status status = add_chunk(gpu, set, wanted, added);
    if (!is_lack_of_room(status))
        return status;
    release_idle_down_to(gpu, set, completed, 0);
    status = add_chunk(gpu, set, size, added);
    return is_lack_of_room(status) && set->size && !set->grows ? BERTH_ERROR_FULL : status;
}

static bool take_from_any(chunk_set *set, uint64_t size, uint64_t alignment, staging_range *range) {
    for (set->current = set->first; set->current; set->current = set->current->next)
        if (take_from_current(set, size, alignment, range))
            return true;
    return false;
}

berth_status berth__chunks_take(berth_manager *gpu, chunk_set *set, uint64_t completed, uint64_t size,
                                uint64_t alignment, uint64_t max_busy, staging_range *range) {
    if (take_from_current(set, size, alignment, range))
        return BERTH_OK;
    uint64_t busy = 0;
    staging_chunk *best = NULL;
    for (staging_chunk *next = set->first; next; next = next->next) {
        if (!is_idle(next, completed))
            busy += next->buffer.size;
        else if (next->buffer.size >= size && (!best || next->buffer.size < best->buffer.size))
            best = next;
    }
    uint64_t room = set->grows ? UINT64_MAX : subtract_or_zero(max_busy, busy);
    if (busy && (best ? best->buffer.size : size) > room)
        return take_from_any(set, size, alignment, range) ? BERTH_OK : BERTH_ERROR_FULL;
    if (!best)
        RETURN_IF_FAILED(allocate_chunk(gpu, set, completed, size, room, &best));
    best->top = size;
    best->idle_frames = 0;
    set->current = best;
    *range = (staging_range){best, 0};
    return BERTH_OK;
}

void berth__chunks_age(berth_manager *gpu, chunk_set *set, uint64_t completed, uint32_t frames,
                       uint32_t max_idle_frames) {
    /* Choosing a chunk afresh keeps a steady stream of uploads in the same few chunks. */
    if (set->current && (frames || is_idle(set->current, completed)))
        set->current = NULL;
    release_idle_down_to(gpu, set, completed, set->max_size);
    for (staging_chunk **link = &set->first; *link;) {
        if (is_idle(*link, completed) && ((*link)->idle_frames += frames) >= max_idle_frames)
            release(gpu, set, link);
        else
            link = &(*link)->next;
    }
}

void berth__chunks_finish(berth_manager *gpu, chunk_set *set) {
    while (set->first)
        release(gpu, set, &set->first);
}
