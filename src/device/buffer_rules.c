/* Checks a buffer's size, usage and elements against the device. */
#include "device/buffer_rules.h"

#include "device/label.h"

#define REFUSE_BUFFER(status, format, ...) \
    FAIL(&driver->callbacks, status, "cannot create %s: " format, LABEL(OBJECT_BUFFER, name), __VA_ARGS__)

berth_status berth__check_buffer_limits(const backend *driver, uint64_t size, uint32_t usage, const char *name) {
    const berth_device_info *info = &driver->info;
    if (!size)
        return REFUSE_BUFFER(BERTH_ERROR_INVALID_ARGUMENT, "%s", "its size is 0");
    if (size > info->max_buffer_size)
        return REFUSE_BUFFER(BERTH_ERROR_LIMIT, "it is %s, and the largest buffer is %s; split it", BYTES(size),
                             BYTES(info->max_buffer_size));
    if (usage >= 2U * BERTH_BUFFER_COPY)
        return REFUSE_BUFFER(BERTH_ERROR_INVALID_ARGUMENT, "usage %#x has bits that are none of berth_buffer_usage",
                             usage);
    if (usage & BERTH_BUFFER_ACCELERATION)
        return REFUSE_BUFFER(BERTH_ERROR_INVALID_ARGUMENT, "%s", "BERTH_BUFFER_ACCELERATION is for a pool's buffer");
    if ((usage & RAY_TRACING_USAGE) && !info->acceleration_structures)
        return REFUSE_BUFFER(BERTH_ERROR_UNSUPPORTED, "%s", "acceleration structures are not enabled");
    if ((usage & BERTH_BUFFER_ADDRESS) && !info->device_address)
        return REFUSE_BUFFER(BERTH_ERROR_UNSUPPORTED, "%s",
                             "for an address, enable bufferDeviceAddress and BERTH_VULKAN_DEVICE_ADDRESS");
    return BERTH_OK;
}

/* Fills in the size and the stride. Returns null, or the reason why the fields contradict each other. */
static const char *resolve_size_and_stride(elements *shape, uint32_t usage) {
    const berth_format_info *format = berth_format_get(shape->format);
    if (shape->format && (!format || format->block_width > 1 || format->has_depth || format->has_stencil))
        return "a typed buffer needs an uncompressed colour format";
    if (format && shape->stride && shape->stride != format->block_bytes)
        return "its stride is not the size of its format";
    if (format && !(usage & (SHADER_USAGE | BERTH_BUFFER_VERTEX | BERTH_BUFFER_INDEX)))
        return "a typed buffer needs a usage";
    shape->stride = format ? format->block_bytes : shape->stride;
    if (!shape->stride)
        return shape->count ? "a count needs a stride or a format" : NULL;
    if (shape->stride > BERTH_MAX_STRIDE)
        return "its stride is above 65,535";
    uint64_t counted = (uint64_t)shape->count * shape->stride;
    if (shape->size && (shape->count ? shape->size != counted : shape->size % shape->stride != 0))
        return "its size is not its count, or any count, times its stride";
    shape->size = shape->size ? shape->size : counted;
    return NULL;
}

berth_status berth__elements_resolve(backend *driver, elements *shape, uint32_t usage, const char *name) {
    const char *fault = resolve_size_and_stride(shape, usage);
    if (fault)
        return REFUSE_BUFFER(BERTH_ERROR_INVALID_ARGUMENT, "%s (size %" PRIu64 ", stride %u, count %u)", fault,
                             shape->size, shape->stride, shape->count);
    if (!shape->format || !(usage & SHADER_USAGE))
        return BERTH_OK;
    const char *format = berth_format_get(shape->format)->name;
    uint64_t max_elements = driver->ops->typed_limit(driver, shape->format, usage);
    if (!max_elements)
        return REFUSE_BUFFER(BERTH_ERROR_UNSUPPORTED, "the device has no buffers of %s with this usage", format);
    if (shape->size / shape->stride > max_elements)
        return REFUSE_BUFFER(BERTH_ERROR_LIMIT, "the device's typed buffers have at most %" PRIu64 " elements",
                             max_elements);
    return BERTH_OK;
}
