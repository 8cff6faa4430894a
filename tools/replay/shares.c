/* Tallies a replay's live bytes by kind, pool, heap and texture format. */
#include "replay/shares.h"

#include "base/number.h"

/* Depth, multisampled and drawn-to textures cannot be compressed. */
static bool could_be_compressed(const trace_row *row) {
    const berth_format_info *format = row->shape.width ? berth_format_get(row->shape.format) : NULL;
    return format && row->kind == BERTH_KIND_TEXTURE && !format->has_depth && !format->has_stencil &&
           row->shape.samples <= 1;
}

static uint64_t packed_size(berth_texture_shape shape, berth_format format) {
    uint32_t layers = at_least_one(shape.layers);
    shape.format = format;
    uint64_t size = 0;
    for (uint32_t mip = 0; mip < at_least_one(shape.mips) && mip < 32; mip++)
        size = add_saturated(size, berth_texture_mip_size(&shape, mip));
    return multiply_saturated(size, layers);
}

share_entry shares_add(shares *self, berth_manager *gpu, berth_allocation allocation, const trace_row *row,
                       uint32_t pool, uint64_t bytes) {
    share_entry entry = {.bytes = bytes, .pool = pool, .kind = row->kind};
    berth_allocation_info info;
    const berth_device_info *device = berth_device_get(gpu);
    entry.has_spilled = row->intent == BERTH_INTENT_DEVICE &&
                        berth_allocation_get(gpu, allocation, &info) == BERTH_OK &&
                        !device->heaps[device->types[info.type].heap].device_local;
    for (int index = 0; index <= SHARES_MAX_FORMATS && could_be_compressed(row); index++) {
        berth_format format = index ? self->formats[index - 1] : row->shape.format;
        entry.texture_bytes[index] = format ? packed_size(row->shape, format) : 0;
        self->texture_bytes[index] += entry.texture_bytes[index];
        self->peak_texture_bytes[index] = max_u64(self->peak_texture_bytes[index], self->texture_bytes[index]);
    }
    self->now.bytes += bytes;
    self->now.kinds[entry.kind] += bytes;
    self->now.pools[pool] += bytes;
    self->spilled_bytes += entry.has_spilled ? bytes : 0;
    self->peak_spilled_bytes = max_u64(self->peak_spilled_bytes, self->spilled_bytes);
    return entry;
}

void shares_remove(shares *self, const share_entry *entry) {
    /* The peak is noted only here. That is enough, because a replay ends by freeing all that is still live. */
    if (self->now.bytes > self->peak.bytes)
        self->peak = self->now;
    self->now.bytes -= entry->bytes;
    self->now.kinds[entry->kind] -= entry->bytes;
    self->now.pools[entry->pool] -= entry->bytes;
    self->spilled_bytes -= entry->has_spilled ? entry->bytes : 0;
    for (int index = 0; index <= SHARES_MAX_FORMATS; index++)
        self->texture_bytes[index] -= entry->texture_bytes[index];
}
