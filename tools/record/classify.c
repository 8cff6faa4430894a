/* Derives a recorded resource's kind and intended memory from its usage and memory type. */
#include "record/classify.h"

#include <vulkan/vulkan_core.h>

/* The transfer usage bits have the same values for images as for buffers. */
#define COPY_TO VK_BUFFER_USAGE_TRANSFER_DST_BIT
#define COPIES (VK_BUFFER_USAGE_TRANSFER_SRC_BIT | COPY_TO)

#define SHADER_WRITES                                                                \
    (VK_BUFFER_USAGE_STORAGE_BUFFER_BIT | VK_BUFFER_USAGE_STORAGE_TEXEL_BUFFER_BIT | \
     VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR | VK_BUFFER_USAGE_TRANSFORM_FEEDBACK_BUFFER_BIT_EXT)

static bool is_only_copied(const resource_facts *resource) {
    return !(resource->usage & ~(uint32_t)COPIES);
}

berth_kind classify_kind(event_object object, const resource_facts *resource) {
    if (object == OBJECT_BUFFER || (resource->linear && is_only_copied(resource)))
        return BERTH_KIND_BUFFER;
    return resource->usage & (VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | VK_IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT)
               ? BERTH_KIND_TARGET
               : BERTH_KIND_TEXTURE;
}

berth_intent classify_intent(event_object object, const resource_facts *resource, const memory_facts *memory) {
    if (classify_kind(object, resource) != BERTH_KIND_BUFFER || !(memory->flags & BERTH_TYPE_HOST_VISIBLE))
        return BERTH_INTENT_DEVICE;
    if (is_only_copied(resource))
        return resource->usage == COPY_TO ? BERTH_INTENT_READBACK : BERTH_INTENT_UPLOAD;
    if (!(memory->flags & BERTH_TYPE_DEVICE_LOCAL))
        return (memory->flags & BERTH_TYPE_HOST_CACHED) && (resource->usage & SHADER_WRITES) ? BERTH_INTENT_READBACK
                                                                                             : BERTH_INTENT_UPLOAD;
    if (!memory->all_mappable)
        return BERTH_INTENT_DEVICE_UPLOAD;
    /* Here the memory type does not show the intent. A resource that the GPU cannot write must be written by the
     * CPU. */
    return resource->usage & (COPY_TO | SHADER_WRITES) ? BERTH_INTENT_DEVICE : BERTH_INTENT_UPLOAD;
}
