/* The steps of creation that all back ends share. */
#include "device/device.h"

/* The smallest maxMemoryAllocationCount that Vulkan allows. */
#define DEFAULT_MAX_BLOCK_COUNT 4096
/* The largest alignment that either API may demand of a view's offset in a buffer. */
#define MAX_OFFSET_ALIGNMENT 256

berth_status berth__backend_allocate(const berth_config *config, const backend_ops *ops, size_t size,
                                     backend **created) {
    host_callbacks callbacks;
    RETURN_IF_FAILED(berth__host_init(&callbacks, config->host_memory, config->log));
    if (!config->lock_queue != !config->unlock_queue)
        return REFUSE(&callbacks, "the config needs both lock_queue and unlock_queue, or neither");
    if (config->block_size > BERTH_MAX_SIZE)
        return REFUSE(&callbacks, "block_size is %s, and the most is %s", BYTES(config->block_size),
                      BYTES(BERTH_MAX_SIZE));
    backend *self = berth__host_allocate_zeroed(&callbacks, size, CACHE_LINE);
    if (!self)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    self->ops = ops;
    self->callbacks = callbacks;
    self->config = *config;
    *created = self;
    return BERTH_OK;
}

void berth__backend_free(backend *self, size_t size) {
    host_callbacks callbacks = self->callbacks;
    berth__host_free(&callbacks, self, size);
}

static berth_status normalize_alignment(const host_callbacks *callbacks, const char *what, uint64_t *alignment) {
    *alignment = max_u64(*alignment, 1);
    if (!is_power_of_two(*alignment) || *alignment > BERTH_MAX_ALIGNMENT)
        return REFUSE(callbacks, "the device's %s is %" PRIu64 ", but must be a power of two up to %s", what,
                      *alignment, BYTES(BERTH_MAX_ALIGNMENT));
    return BERTH_OK;
}

static uint64_t normalize_size_limit(uint64_t limit) {
    return limit ? min_u64(limit, BERTH_MAX_SIZE) : BERTH_MAX_SIZE;
}

/* Gives BERTH_KIND_ANY the memory types and the alignment that suit every kind. */
static berth_status normalize_kinds(const host_callbacks *callbacks, berth_device_info *info) {
    uint32_t all_types = UINT32_MAX >> (32 - info->type_count);
    info->kind_types[BERTH_KIND_ANY] = all_types;
    info->kind_alignment[BERTH_KIND_ANY] = 1;
    for (int kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++) {
        RETURN_IF_FAILED(normalize_alignment(callbacks, "least alignment", &info->kind_alignment[kind]));
        info->kind_types[kind] = info->kind_types[kind] ? info->kind_types[kind] & all_types : all_types;
        info->kind_types[BERTH_KIND_ANY] &= info->kind_types[kind];
        info->kind_alignment[BERTH_KIND_ANY] =
            max_u64(info->kind_alignment[BERTH_KIND_ANY], info->kind_alignment[kind]);
    }
    return BERTH_OK;
}

berth_status berth__device_info_normalize(const host_callbacks *callbacks, berth_device_info *info) {
    info->name[sizeof info->name - 1] = '\0';
    if (!info->heap_count || info->heap_count > BERTH_MAX_HEAPS)
        return REFUSE(callbacks, "the device has %u heaps, but must have 1 to %d", info->heap_count, BERTH_MAX_HEAPS);
    if (!info->type_count || info->type_count > BERTH_MAX_TYPES)
        return REFUSE(callbacks, "the device has %u memory types, but must have 1 to %d", info->type_count,
                      BERTH_MAX_TYPES);
    for (uint32_t type = 0; type < info->type_count; type++)
        if (info->types[type].heap >= info->heap_count)
            return REFUSE(callbacks, "memory type %u is in heap %u, but the device has %u heaps", type,
                          info->types[type].heap, info->heap_count);
    RETURN_IF_FAILED(normalize_alignment(callbacks, "granularity", &info->granularity));
    RETURN_IF_FAILED(normalize_alignment(callbacks, "atom size", &info->atom_size));
    uint32_t *offset_alignments[] = {&info->constant_alignment, &info->storage_alignment, &info->scratch_alignment};
    for (size_t index = 0; index < COUNT_OF(offset_alignments); index++) {
        uint32_t *alignment = offset_alignments[index];
        *alignment = *alignment ? *alignment : MAX_OFFSET_ALIGNMENT;
        if (!is_power_of_two(*alignment) || *alignment > MAX_OFFSET_ALIGNMENT)
            return REFUSE(callbacks,
                          "the device aligns offsets in a buffer to %u, which is not a power of two up to 256",
                          *alignment);
    }
    info->max_block_size = normalize_size_limit(info->max_block_size);
    info->max_buffer_size = normalize_size_limit(info->max_buffer_size);
    if (!info->max_block_count)
        info->max_block_count = DEFAULT_MAX_BLOCK_COUNT;
    return normalize_kinds(callbacks, info);
}
