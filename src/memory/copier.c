#include "memory/copier.h"

#include <string.h>

#include "device/shape.h"
#include "memory/manager.h"

#define STAGING_SIZE BERTH_MIB(1)
#define MOST_WINDOW_SIZE BERTH_MIB(256)
#define ROW_PITCH_ALIGNMENT 256

static void drop_staging(berth_manager *gpu, staging_buffer *staging) {
    device_destroy(&gpu->device, OBJECT_BUFFER, staging->native);
    if (staging->home)
        berth_ledger_return(&gpu->books, staging->home, true);
    *staging = (staging_buffer){0};
}

static berth_status make_staging(berth_manager *gpu, berth_intent intent, uint64_t size, staging_buffer *staging) {
    blueprint plan = {.buffer = &(berth_buffer_desc){.size = size}};
    berth_status status = device_describe(&gpu->device, &plan);
    if (status == BERTH_OK) {
        const route *way = &gpu->routes.routes[intent];
        block_wish wish = {.order = {.size = plan.needs.size, .alignment = 1, .resource = &plan},
                           .wanted = plan.needs.size,
                           .group = GROUP_HOST,
                           .dedicated = true};
        status = BERTH_ERROR_OUT_OF_DEVICE_MEMORY;
        for (uint32_t step = 0; step < way->count && status == BERTH_ERROR_OUT_OF_DEVICE_MEMORY; step++) {
            wish.order.type = way->types[step];
            if (plan.needs.type_mask >> wish.order.type & 1)
                status = berth_ledger_acquire(&gpu->books, &wish, &staging->home);
        }
    }
    if (status == BERTH_OK)
        status = device_bind(&gpu->device, &plan, &staging->home->native, 0);
    if (status == BERTH_OK)
        status = berth_ledger_map(&gpu->books, staging->home);
    staging->native = plan.native;
    staging->size = size;
    if (status != BERTH_OK)
        drop_staging(gpu, staging);
    return status;
}

static staging_buffer *staging_for(berth_manager *gpu, traffic flow) {
    return flow.out ? &gpu->copier.readback : &gpu->copier.upload;
}

/* Takes the lock, which end_staging gives back whatever the status. */
static berth_status begin_staging(berth_manager *gpu, traffic flow, uint64_t least_size) {
    lock_acquire(&gpu->copier.mutex);
    staging_buffer *staging = staging_for(gpu, flow);
    if (staging->size >= least_size)
        return BERTH_OK;
    drop_staging(gpu, staging);
    berth_intent intent = flow.out ? BERTH_INTENT_READBACK : BERTH_INTENT_UPLOAD;
    return make_staging(gpu, intent, max_u64(least_size, STAGING_SIZE), staging);
}

static berth_status end_staging(berth_manager *gpu, traffic flow, berth_status status) {
    if (staging_for(gpu, flow)->size > STAGING_SIZE)
        drop_staging(gpu, staging_for(gpu, flow));
    lock_release(&gpu->copier.mutex);
    return status;
}

/* Between mapped memory and the engine's, which it advances. */
static void move_bytes(traffic *flow, uint8_t *mapped, uint64_t size) {
    if (flow->out) {
        memcpy(flow->out, mapped, (size_t)size);
        flow->out += size;
    } else if (flow->in) {
        memcpy(mapped, flow->in, (size_t)size);
        flow->in += size;
    } else {
        memset(mapped, flow->fill, (size_t)size);
    }
}

/* One submission. A buffer's bytes count as one row. */
static berth_status stage(berth_manager *gpu, staged_copy *copy, traffic *flow, uint64_t rows, uint64_t row_bytes) {
    staging_buffer *staging = staging_for(gpu, *flow);
    uint8_t *mapped = load_pointer(&staging->home->mapped);
    uint64_t extent = (rows - 1) * copy->part.row_pitch + row_bytes;
    copy->to_resource = !flow->out;
    copy->staging = staging->native;
    if (!copy->to_resource) {
        RETURN_IF_FAILED(device_copy(&gpu->device, copy));
        RETURN_IF_FAILED(berth_ledger_sync(&gpu->books, staging->home, 0, extent, false));
    }
    for (uint64_t row = 0; row < rows; row++)
        move_bytes(flow, mapped + row * copy->part.row_pitch, row_bytes);
    if (!copy->to_resource)
        return BERTH_OK;
    RETURN_IF_FAILED(berth_ledger_sync(&gpu->books, staging->home, 0, extent, true));
    return device_copy(&gpu->device, copy);
}

static berth_status copy_buffer(berth_manager *gpu, staged_copy copy, traffic flow) {
    uint64_t end = copy.offset + copy.size;
    berth_status status = begin_staging(gpu, flow, STAGING_SIZE);
    for (; status == BERTH_OK && copy.offset < end; copy.offset += copy.size) {
        copy.size = min_u64(end - copy.offset, STAGING_SIZE);
        status = stage(gpu, &copy, &flow, 1, copy.size);
    }
    return end_staging(gpu, flow, status);
}

static berth_status describe_window(berth_manager *gpu, blueprint *plan, berth_buffer_desc *desc, uint64_t size) {
    device_destroy(&gpu->device, OBJECT_BUFFER, plan->native);
    *desc = (berth_buffer_desc){.size = size};
    *plan = (blueprint){.buffer = desc, .aliases = true};
    return device_describe(&gpu->device, plan);
}

/* Through a buffer that starts at the nearest offset below the range that a buffer may have. */
static berth_status copy_through_window(berth_manager *gpu, const byte_range *range, traffic flow) {
    const native_block *home = &range->home->native;
    berth_buffer_desc desc;
    blueprint plan = {0};
    uint64_t lead = 0;
    berth_status status = describe_window(gpu, &plan, &desc, range->size);
    if (status == BERTH_OK)
        lead = range->block_offset % plan.needs.alignment;
    if (lead)
        status = describe_window(gpu, &plan, &desc, lead + range->size);
    uint64_t start = range->block_offset - lead;
    if (status == BERTH_OK && (!(plan.needs.type_mask >> home->type & 1) || start % plan.needs.alignment ||
                               !range_within(start, plan.needs.size, home->size) || plan.needs.requires_dedicated))
        status = BERTH_ERROR_UNSUPPORTED;
    if (status == BERTH_OK)
        status = device_bind(&gpu->device, &plan, home, start);
    if (status == BERTH_OK)
        status = copy_buffer(gpu, (staged_copy){.resource = plan.native, .offset = lead, .size = range->size}, flow);
    device_destroy(&gpu->device, OBJECT_BUFFER, plan.native);
    return status;
}

static berth_status copy_by_gpu(berth_manager *gpu, const byte_range *range, traffic flow) {
    const berth_device_info *info = info_of(gpu);
    uint32_t barred_types = flow.out ? info->gpu_write_only_types : info->gpu_read_only_types;
    if (!gpu->device.driver->has_queue || (range->home && barred_types >> range->home->native.type & 1))
        return BERTH_ERROR_UNSUPPORTED;
    if (range->buffer)
        return copy_buffer(
            gpu, (staged_copy){.resource = range->buffer, .offset = range->buffer_offset, .size = range->size}, flow);
    if (range->is_buffer || !range->home || !block_takes_others(&range->home->native))
        return BERTH_ERROR_UNSUPPORTED;
    /* In pieces, since a buffer may be smaller than a block. */
    uint64_t most = min_u64(MOST_WINDOW_SIZE, info->max_buffer_size / 2 + 1);
    for (uint64_t done = 0; done < range->size; done += most) {
        byte_range piece = {
            .home = range->home, .block_offset = range->block_offset + done, .size = min_u64(range->size - done, most)};
        traffic rest = {flow.out ? flow.out + done : NULL, flow.in ? flow.in + done : NULL, flow.fill};
        RETURN_IF_FAILED(copy_through_window(gpu, &piece, rest));
    }
    return BERTH_OK;
}

static berth_status copy_by_mapping(berth_manager *gpu, const byte_range *range, traffic flow) {
    RETURN_IF_FAILED(berth_ledger_map(&gpu->books, range->home));
    berth_status status = BERTH_OK;
    if (flow.out)
        status = berth_ledger_sync(&gpu->books, range->home, range->block_offset, range->size, false);
    if (status == BERTH_OK)
        move_bytes(&flow, (uint8_t *)load_pointer(&range->home->mapped) + range->block_offset, range->size);
    if (!flow.out)
        status = berth_ledger_sync(&gpu->books, range->home, range->block_offset, range->size, true);
    berth_ledger_unmap(&gpu->books, range->home);
    return status;
}

/* So that a copy by the CPU comes after earlier work, as one by the GPU does. */
static berth_status wait_for_queue(berth_manager *gpu) {
    if (!gpu->device.driver->has_queue)
        return BERTH_OK;
    lock_acquire(&gpu->copier.mutex);
    berth_status status = device_copy(&gpu->device, &(staged_copy){0});
    lock_release(&gpu->copier.mutex);
    return status;
}

berth_status berth_copier_bytes(berth_manager *gpu, const byte_range *range, traffic flow) {
    bool mappable = range->home && (info_of(gpu)->types[range->home->native.type].flags & BERTH_TYPE_HOST_VISIBLE);
    bool is_fill = !flow.out && !flow.in;
    berth_status status = mappable && is_fill ? BERTH_ERROR_UNSUPPORTED : copy_by_gpu(gpu, range, flow);
    if (!mappable || status != BERTH_ERROR_UNSUPPORTED)
        return status;
    if (!is_fill)
        RETURN_IF_FAILED(wait_for_queue(gpu));
    return copy_by_mapping(gpu, range, flow);
}

static uint32_t row_pitch_of(plane_layout layout) {
    return (uint32_t)round_up(layout.row_bytes, common_alignment(ROW_PITCH_ALIGNMENT, layout.block_bytes));
}

static berth_status copy_plane(berth_manager *gpu, staged_copy *copy, traffic *flow) {
    texture_part *part = &copy->part;
    plane_layout layout = shape_plane(part->shape, part->mip, part->plane);
    part->row_pitch = row_pitch_of(layout);
    uint64_t rows_at_once = staging_for(gpu, *flow)->size / part->row_pitch;
    for (part->slice = 0; part->slice < layout.slices; part->slice++) {
        for (part->first_row = 0; part->first_row < layout.rows; part->first_row += part->row_count) {
            part->row_count = (uint32_t)min_u64(layout.rows - part->first_row, rows_at_once);
            RETURN_IF_FAILED(stage(gpu, copy, flow, part->row_count, layout.row_bytes));
            part->discards = false;
        }
    }
    return BERTH_OK;
}

berth_status berth_copier_texture(berth_manager *gpu, uint64_t native, const berth_texture_shape *shape, uint32_t mip,
                                  uint32_t layer, traffic flow) {
    if (!gpu->device.driver->has_queue)
        return BERTH_ERROR_UNSUPPORTED;
    /* Direct3D 12 copies depth only whole, and only a whole copy initialises a placed target. */
    plane_layout layout = shape_plane(shape, mip, 0);
    bool whole = shape_kind(shape) == BERTH_KIND_TARGET || berth_format_get(shape->format)->has_depth;
    staged_copy copy = {.resource = native,
                        .part = {.shape = shape, .mip = mip, .layer = layer, .discards = !flow.out}};
    berth_status status = begin_staging(gpu, flow, (uint64_t)row_pitch_of(layout) * (whole ? layout.rows : 1));
    for (; status == BERTH_OK && copy.part.plane < shape_planes(shape); copy.part.plane++)
        status = copy_plane(gpu, &copy, &flow);
    return end_staging(gpu, flow, status);
}

berth_status berth_copier_clear_target(berth_manager *gpu, uint64_t native, const berth_texture_shape *shape) {
    if (!gpu->device.driver->has_queue)
        return BERTH_ERROR_UNSUPPORTED;
    lock_acquire(&gpu->copier.mutex);
    berth_status status = device_clear_target(&gpu->device, native, shape);
    lock_release(&gpu->copier.mutex);
    return status;
}

void berth_copier_trim(berth_manager *gpu) {
    /* Its holder may be waiting for the GPU, or for a queue lock that this thread has. */
    if (!lock_try(&gpu->copier.mutex))
        return;
    drop_staging(gpu, &gpu->copier.upload);
    drop_staging(gpu, &gpu->copier.readback);
    lock_release(&gpu->copier.mutex);
}
