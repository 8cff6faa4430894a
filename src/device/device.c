#include "device/device.h"

#include "base/number.h"

#define LEAST_BLOCK_COUNT 4096
#define MOST_OFFSET_ALIGNMENT 256

berth_status berth_backend_allocate(const berth_config *config, const backend_ops *ops, size_t size, backend **made) {
    host engine;
    RETURN_IF_FAILED(berth_host_init(&engine, config->host_memory, config->log));
    if (!config->lock_queue != !config->unlock_queue)
        return REFUSE(&engine, "the config needs both lock_queue and unlock_queue, or neither");
    if (config->block_size > BERTH_MAX_SIZE)
        return REFUSE(&engine, "block_size is %s, and the most is %s", BYTES(config->block_size),
                      BYTES(BERTH_MAX_SIZE));
    backend *self = berth_host_allocate_zeroed(&engine, size, CACHE_LINE);
    if (!self)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    self->ops = ops;
    self->engine = engine;
    self->config = *config;
    *made = self;
    return BERTH_OK;
}

void berth_backend_free(backend *self, size_t size) {
    host engine = self->engine;
    berth_host_free(&engine, self, size);
}

static berth_status settle_alignment(const host *engine, const char *what, uint64_t *alignment) {
    *alignment = max_u64(*alignment, 1);
    if (!is_power_of_two(*alignment) || *alignment > BERTH_MAX_ALIGNMENT)
        return REFUSE(engine, "the device's %s is %" PRIu64 ", but must be a power of two up to %s", what, *alignment,
                      BYTES(BERTH_MAX_ALIGNMENT));
    return BERTH_OK;
}

static uint64_t settle_size_limit(uint64_t limit) {
    return limit ? min_u64(limit, BERTH_MAX_SIZE) : BERTH_MAX_SIZE;
}

static berth_status settle_kinds(const host *engine, berth_device_info *info) {
    uint32_t all_types = UINT32_MAX >> (32 - info->type_count);
    info->kind_types[BERTH_KIND_ANY] = all_types;
    info->kind_alignment[BERTH_KIND_ANY] = 1;
    for (int kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++) {
        RETURN_IF_FAILED(settle_alignment(engine, "least alignment", &info->kind_alignment[kind]));
        info->kind_types[kind] = info->kind_types[kind] ? info->kind_types[kind] & all_types : all_types;
        info->kind_types[BERTH_KIND_ANY] &= info->kind_types[kind];
        info->kind_alignment[BERTH_KIND_ANY] =
            max_u64(info->kind_alignment[BERTH_KIND_ANY], info->kind_alignment[kind]);
    }
    return BERTH_OK;
}

berth_status berth_device_info_settle(const host *engine, berth_device_info *info) {
    info->name[sizeof info->name - 1] = '\0';
    if (!info->heap_count || info->heap_count > BERTH_MAX_HEAPS)
        return REFUSE(engine, "the device has %u heaps, but must have 1 to %d", info->heap_count, BERTH_MAX_HEAPS);
    if (!info->type_count || info->type_count > BERTH_MAX_TYPES)
        return REFUSE(engine, "the device has %u memory types, but must have 1 to %d", info->type_count,
                      BERTH_MAX_TYPES);
    for (uint32_t type = 0; type < info->type_count; type++)
        if (info->types[type].heap >= info->heap_count)
            return REFUSE(engine, "memory type %u is in heap %u, but the device has %u heaps", type,
                          info->types[type].heap, info->heap_count);
    RETURN_IF_FAILED(settle_alignment(engine, "granularity", &info->granularity));
    RETURN_IF_FAILED(settle_alignment(engine, "atom size", &info->atom_size));
    uint32_t *offset_alignments[] = {&info->constant_alignment, &info->storage_alignment, &info->scratch_alignment};
    for (size_t index = 0; index < COUNT_OF(offset_alignments); index++) {
        uint32_t *alignment = offset_alignments[index];
        *alignment = *alignment ? *alignment : MOST_OFFSET_ALIGNMENT;
        if (!is_power_of_two(*alignment) || *alignment > MOST_OFFSET_ALIGNMENT)
            return REFUSE(engine, "the device aligns offsets in a buffer to %u, which is not a power of two up to 256",
                          *alignment);
    }
    info->max_block_size = settle_size_limit(info->max_block_size);
    info->max_buffer_size = settle_size_limit(info->max_buffer_size);
    if (!info->max_block_count)
        info->max_block_count = LEAST_BLOCK_COUNT;
    return settle_kinds(engine, info);
}
