/* The simulated device's blocks: allocation, mapping, flushing and residency. */
#include "backend/sim/sim.h"

/* New memory is filled with GARBAGE a page at a time, on first use, so that untouched memory costs the host nothing. */
#define SIM_PAGE BERTH_KIB(64)
#define GARBAGE 0xA7
/* How much of a block is filled with garbage when it is mapped. More catches more reads of undefined bytes, but costs
 * more host memory. */
#define MAPPED_GARBAGE BERTH_MIB(16)

static berth_status check_block_desc(sim_backend *sim, const block_desc *desc) {
    const berth_device_info *info = &sim->base.info;
    berth_type_info type = info->types[desc->type];
    if (sim->state.blocks >= info->max_block_count)
        return VIOLATION(sim, "more than %u blocks", info->max_block_count);
    if (!desc->size || desc->size > min_u64(info->heaps[type.heap].size, info->max_block_size))
        return VIOLATION(sim, "a block of %s is outside the limits of heap %u", BYTES(desc->size), type.heap);
    if (type.flags & (BERTH_TYPE_PROTECTED | BERTH_TYPE_DEVICE_COHERENT))
        return VIOLATION(sim, "memory type %u needs a feature that is not enabled", desc->type);
    if (desc->resource && desc->size != desc->resource->needs.size)
        return VIOLATION(sim, "a dedicated block differs in size from its resource");
    if (desc->size > info->heaps[type.heap].size - sim->heap_usage[type.heap])
        return BERTH_ERROR_OUT_OF_DEVICE_MEMORY;
    return BERTH_OK;
}

berth_status berth__sim_allocate(backend *self, const block_desc *desc, native_block *block) {
    sim_backend *sim = sim_of(self);
    sim_block *created = calloc(1, sizeof *created);
    lock_acquire(&sim->mutex);
    berth_status status = created ? check_block_desc(sim, desc) : BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (status == BERTH_OK) {
        created->references = 1;
        created->size = desc->size;
        created->type = desc->type;
        created->serial = ++sim->last_serial;
        created->alignment =
            self->info.api == BERTH_API_VULKAN || desc->resource ? BERTH_MAX_ALIGNMENT : desc->alignment;
        created->dedicated_to = desc->resource ? pointer_of(desc->resource->native) : NULL;
        sim->heap_usage[self->info.types[desc->type].heap] += desc->size;
        sim->state.blocks++;
        block->memory = native_of(created);
    } else {
        free(created);
    }
    lock_release(&sim->mutex);
    return status; // NOLINT(clang-analyzer-unix.Malloc): the block holds it, as an integer
}

void berth__sim_unref_block(sim_block *block) {
    if (!block || --block->references)
        return;
    free(block->bytes);
    free(block->host_bytes);
    free(block->page_seen);
    free(block->edges);
    free(block->tile_users);
    free(block);
}

void berth__sim_release(backend *self, native_block *block) {
    sim_backend *sim = sim_of(self);
    sim_block *target = pointer_of(block->memory);
    lock_acquire(&sim->mutex);
    if (target->resources || target->mapped) {
        (void)VIOLATION(sim, "a block is released while it is mapped or has resources");
    } else {
        sim->heap_usage[self->info.types[target->type].heap] -= target->evicted ? 0 : target->size;
        sim->state.blocks--;
        target->released = true;
        berth__sim_unref_block(target);
    }
    lock_release(&sim->mutex);
}

/* Allocates `*bytes` if it is null. The system backs a large calloc only where it is written. */
static bool ensure(uint8_t **bytes, uint64_t size) {
    if (!*bytes && size <= SIZE_MAX)
        *bytes = calloc(1, (size_t)size);
    return *bytes;
}

uint8_t *berth__sim_touch(sim_block *target, uint64_t offset, uint64_t size) {
    if (!ensure(&target->bytes, target->size) || !ensure(&target->page_seen, divide_up(target->size, SIM_PAGE)))
        return NULL;
    for (uint64_t page = offset / SIM_PAGE; page * SIM_PAGE < offset + size; page++) {
        if (!target->page_seen[page])
            memset(target->bytes + page * SIM_PAGE, GARBAGE, (size_t)min_u64(SIM_PAGE, target->size - page * SIM_PAGE));
        target->page_seen[page] = true;
    }
    return target->bytes + offset;
}

static berth_status map_block(sim_backend *sim, sim_block *target, void **pointer) {
    uint32_t flags = sim->base.info.types[target->type].flags;
    if (!(flags & BERTH_TYPE_HOST_VISIBLE) || target->mapped)
        return VIOLATION(sim, "a block is mapped twice, or is not host-visible");
    if (target->size > sim->map_limit - sim->state.mapped_bytes ||
        !berth__sim_touch(target, 0, min_u64(target->size, MAPPED_GARBAGE)) ||
        (!type_is_coherent(flags) && !ensure(&target->host_bytes, target->size)))
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    /* The CPU may now write any page unnoticed, so no page may be filled with garbage later. */
    if (!target->host_bytes)
        memset(target->page_seen, true, (size_t)divide_up(target->size, SIM_PAGE));
    target->mapped = true;
    sim->state.mapped_bytes += target->size;
    *pointer = target->host_bytes ? target->host_bytes : target->bytes;
    return BERTH_OK;
}

berth_status berth__sim_map(backend *self, native_block *block, void **pointer) {
    lock_acquire(&sim_of(self)->mutex);
    return sim_unlock(self, map_block(sim_of(self), pointer_of(block->memory), pointer));
}

void berth__sim_unmap(backend *self, native_block *block) {
    sim_backend *sim = sim_of(self);
    sim_block *target = pointer_of(block->memory);
    lock_acquire(&sim->mutex);
    if (target->mapped)
        sim->state.mapped_bytes -= target->size;
    else
        (void)VIOLATION(sim, "a block is unmapped that is not mapped");
    target->mapped = false;
    lock_release(&sim->mutex);
}

static berth_status sync_block(sim_backend *sim, sim_block *target, uint64_t offset, uint64_t size, bool flush) {
    uint64_t atom = sim->base.info.atom_size;
    if (!target->mapped || !target->host_bytes || !range_within(offset, size, target->size))
        return VIOLATION(sim, "a flushed or invalidated range is not in a non-coherent mapping");
    if (offset % atom || (size % atom && offset + size != target->size))
        return VIOLATION(sim, "a flushed or invalidated range is not whole atoms");
    uint8_t *bytes = berth__sim_touch(target, offset, size);
    memcpy(flush ? bytes : target->host_bytes + offset, flush ? target->host_bytes + offset : bytes, (size_t)size);
    return BERTH_OK;
}

berth_status berth__sim_sync(backend *self, const native_block *block, uint64_t offset, uint64_t size, bool flush) {
    lock_acquire(&sim_of(self)->mutex);
    return sim_unlock(self, sync_block(sim_of(self), pointer_of(block->memory), offset, size, flush));
}

static berth_status change_residency(sim_backend *sim, const native_block *const *blocks, uint32_t count,
                                     bool is_resident) {
    const berth_device_info *info = &sim->base.info;
    uint64_t usage[BERTH_MAX_HEAPS];
    memcpy(usage, sim->heap_usage, sizeof usage);
    for (uint32_t index = 0; index < count; index++) {
        const sim_block *target = pointer_of(blocks[index]->memory);
        uint32_t heap = info->types[target->type].heap;
        if (info->api != BERTH_API_D3D12 || target->evicted != is_resident)
            return VIOLATION(sim, "a block is evicted or made resident twice, or on Vulkan");
        usage[heap] += is_resident ? target->size : 0 - target->size;
        if (usage[heap] > info->heaps[heap].size)
            return BERTH_ERROR_OUT_OF_DEVICE_MEMORY;
    }
    memcpy(sim->heap_usage, usage, sizeof usage);
    for (uint32_t index = 0; index < count; index++)
        ((sim_block *)pointer_of(blocks[index]->memory))->evicted = !is_resident;
    return BERTH_OK;
}

berth_status berth__sim_set_residency(backend *self, const native_block *const *blocks, uint32_t count,
                                      bool is_resident) {
    lock_acquire(&sim_of(self)->mutex);
    return sim_unlock(self, change_residency(sim_of(self), blocks, count, is_resident));
}
