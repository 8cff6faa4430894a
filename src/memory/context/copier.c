#include "memory/context/copier.h"

#include <string.h>

#include "device/shape.h"
#include "memory/context/buffer_mapping.h"

#define STAGING_SIZE BERTH_MIB(1)
#define MOST_WINDOW_SIZE BERTH_MIB(256)

static staging_buffer *staging_for(berth_manager *gpu, traffic flow) {
    return flow.out ? &gpu->copier.readback : &gpu->copier.upload;
}

/* Takes the lock, which end_staging gives back whatever the status. */
static berth_status begin_staging(berth_manager *gpu, traffic flow, uint64_t least_size) {
    lock_acquire(&gpu->copier.mutex);
    staging_buffer *staging = staging_for(gpu, flow);
    if (staging->size >= least_size)
        return BERTH_OK;
    berth_staging_drop(gpu, staging);
    berth_intent intent = flow.out ? BERTH_INTENT_READBACK : BERTH_INTENT_UPLOAD;
    return berth_staging_make(gpu, intent, max_u64(least_size, STAGING_SIZE), staging);
}

static berth_status end_staging(berth_manager *gpu, traffic flow, berth_status status) {
    if (staging_for(gpu, flow)->size > STAGING_SIZE)
        berth_staging_drop(gpu, staging_for(gpu, flow));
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

/* The commands come after all earlier work on the queue. The lock is held. */
static berth_status begin_commands(berth_manager *gpu) {
    RETURN_IF_FAILED(ledger_make_resident(&gpu->books));
    RETURN_IF_FAILED(device_open_list(&gpu->device, BERTH_QUEUE_GRAPHICS, &gpu->copier.list));
    device_full_barrier(&gpu->device, gpu->copier.list.native, BERTH_QUEUE_GRAPHICS, false);
    return BERTH_OK;
}

static berth_status run_commands(berth_manager *gpu) {
    device_full_barrier(&gpu->device, gpu->copier.list.native, BERTH_QUEUE_GRAPHICS, true);
    RETURN_IF_FAILED(device_close_list(&gpu->device, &gpu->copier.list));
    return device_run_list(&gpu->device, gpu->copier.list.native);
}

static berth_status copy_piece(berth_manager *gpu, uint64_t buffer, uint64_t offset, uint64_t size, traffic *flow) {
    staging_buffer *staging = staging_for(gpu, *flow);
    if (!flow->out) {
        move_bytes(flow, staging->bytes, size);
        RETURN_IF_FAILED(berth_ledger_sync(&gpu->books, staging->home, 0, size, true));
    }
    RETURN_IF_FAILED(begin_commands(gpu));
    if (flow->out)
        device_copy_bytes(&gpu->device, gpu->copier.list.native, buffer, staging->native, &(byte_copy){offset, 0, size},
                          1);
    else
        device_copy_bytes(&gpu->device, gpu->copier.list.native, staging->native, buffer, &(byte_copy){0, offset, size},
                          1);
    RETURN_IF_FAILED(run_commands(gpu));
    if (flow->out) {
        RETURN_IF_FAILED(berth_ledger_sync(&gpu->books, staging->home, 0, size, false));
        move_bytes(flow, staging->bytes, size);
    }
    return BERTH_OK;
}

static berth_status copy_buffer(berth_manager *gpu, uint64_t buffer, uint64_t offset, uint64_t size, traffic flow) {
    berth_status status = begin_staging(gpu, flow, STAGING_SIZE);
    for (uint64_t done = 0; status == BERTH_OK && done < size; done += STAGING_SIZE)
        status = copy_piece(gpu, buffer, offset + done, min_u64(size - done, STAGING_SIZE), &flow);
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
        status = copy_buffer(gpu, plan.native, lead, range->size, flow);
    device_destroy(&gpu->device, OBJECT_BUFFER, plan.native);
    return status;
}

static berth_status copy_by_gpu(berth_manager *gpu, const byte_range *range, traffic flow) {
    const berth_device_info *info = info_of(gpu);
    uint32_t barred_types = flow.out ? info->gpu_write_only_types : info->gpu_read_only_types;
    if (!gpu->device.driver->has_queue || (range->home && barred_types >> range->home->native.type & 1))
        return BERTH_ERROR_UNSUPPORTED;
    if (range->buffer)
        return copy_buffer(gpu, range->buffer, range->buffer_offset, range->size, flow);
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

/* A back end that maps buffers has only coherent memory. */
static berth_status copy_by_mapping_buffer(berth_manager *gpu, const byte_range *range, traffic flow) {
    void *bytes;
    RETURN_IF_FAILED(device_map_buffer(&gpu->device, &range->home->native, range->buffer, &bytes));
    move_bytes(&flow, (uint8_t *)bytes + range->buffer_offset, range->size);
    device_unmap_buffer(&gpu->device, &range->home->native, range->buffer);
    return BERTH_OK;
}

static berth_status copy_by_mapping(berth_manager *gpu, const byte_range *range, traffic flow) {
    if (range->buffer && maps_through_buffers(gpu, range->home))
        return copy_by_mapping_buffer(gpu, range, flow);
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
    berth_status status = begin_commands(gpu);
    if (status == BERTH_OK)
        status = run_commands(gpu);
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

void berth_copy_over_texture(berth_manager *gpu, void *list, const staging_buffer *source, uint64_t native,
                             const berth_texture_shape *shape) {
    for (uint32_t part = 0; part < shape->mips * shape->layers * shape_planes(shape); part++) {
        uint32_t slice = part / shape->mips;
        texel_box whole = whole_box(shape, part % shape->mips, slice % shape->layers, slice / shape->layers);
        texel_copy copy = {native, shape, whole, staged_pitch(box_layout(shape, &whole)), source->native, 0, true};
        for (uint64_t rows = 0; rows < box_rows(shape, &whole); rows += box_rows(shape, &copy.box)) {
            copy.box = next_piece(shape, &whole, rows, source->size);
            device_copy_texels(&gpu->device, list, &copy);
        }
    }
}

berth_status berth_copier_poison_target(berth_manager *gpu, void *list, uint64_t native,
                                        const berth_texture_shape *shape) {
    backend *driver = gpu->device.driver;
    lock_acquire(&gpu->copier.mutex);
    berth_status status = driver->ops->clear_target(driver, list, native, shape, true);
    lock_release(&gpu->copier.mutex);
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "poison", "a transient target");
}

static berth_status zero_texels(berth_manager *gpu, const blueprint *plan, bool clears) {
    const berth_texture_shape *shape = &plan->texture->shape;
    uint64_t native = plan->native;
    backend *driver = gpu->device.driver;
    uint32_t use = clears ? clearing_use(driver, shape) : BERTH_USE_COPY_TO;
    barrier change = {
        native, shape, {0, shape->mips, 0, shape->layers}, .after = use, .texture_flags = plan->texture_flags};
    barrier_batch batch = {.count = 1, .items = &change};
    if (!clears) {
        memset(gpu->copier.upload.bytes, 0, (size_t)gpu->copier.upload.size);
        RETURN_IF_FAILED(berth_ledger_sync(&gpu->books, gpu->copier.upload.home, 0, gpu->copier.upload.size, true));
    }
    RETURN_IF_FAILED(begin_commands(gpu));
    device_barriers(&gpu->device, gpu->copier.list.native, batch);
    if (clears)
        RETURN_IF_FAILED(device_keep_list_if_sound(
            &gpu->device, &gpu->copier.list,
            driver->ops->clear_target(driver, gpu->copier.list.native, native, shape, false)));
    else
        berth_copy_over_texture(gpu, gpu->copier.list.native, &gpu->copier.upload, native, shape);
    change.before = use;
    change.after = BERTH_USE_GENERAL;
    device_barriers(&gpu->device, gpu->copier.list.native, batch);
    return run_commands(gpu);
}

berth_status berth_copier_zero_texture(berth_manager *gpu, const blueprint *plan) {
    const berth_texture_shape *shape = &plan->texture->shape;
    if (!gpu->device.driver->has_queue)
        return BERTH_ERROR_UNSUPPORTED;
    /* No copy can fill a multisampled texture. */
    bool clears = shape_kind(shape) == BERTH_KIND_TARGET || shape->samples > 1;
    plane_layout top = shape_plane(shape, 0, 0);
    uint64_t least_size = clears ? 0 : has_depth_or_stencil(shape) ? staged_size(top) : staged_pitch(top);
    berth_status status = begin_staging(gpu, (traffic){0}, least_size);
    return end_staging(gpu, (traffic){0}, status == BERTH_OK ? zero_texels(gpu, plan, clears) : status);
}

void berth_copier_trim(berth_manager *gpu) {
    /* Its holder may be waiting for the GPU, or for a queue lock that this thread has. */
    if (!lock_try(&gpu->copier.mutex))
        return;
    berth_staging_drop(gpu, &gpu->copier.upload);
    berth_staging_drop(gpu, &gpu->copier.readback);
    gpu->device.driver->ops->destroy_list(gpu->device.driver, &gpu->copier.list);
    lock_release(&gpu->copier.mutex);
}
