/* Intercepts the Vulkan calls that create, bind, name and destroy resources, and writes them to the journal. A creation
 * is noted after the driver's call and a destruction before it, so that when another thread gets the same handle, the
 * journal has them in the right order. The layer keeps nothing about any resource. */
#include "layer/hooks.h"

#include <string.h>

#include "base/platform.h"

/* A non-dispatchable handle is a pointer on 64-bit machines, and an integer on others. */
#define HANDLE_BITS(handle) ((uint64_t)(handle))

/* VkBufferUsageFlags2CreateInfo is declared here, because older headers lack it. */
#define TYPE_BUFFER_USAGE_2 1000470006
typedef struct buffer_usage_2 {
    VkBaseInStructure base;
    uint64_t usage;
} buffer_usage_2;

static const device_chain *chain_of(const void *object) {
    return &chain_find(object)->device;
}

static const void *find_extension(const void *list, uint32_t type) {
    const VkBaseInStructure *item = list;
    while (item && (uint32_t)item->sType != type)
        item = item->pNext;
    return item;
}

static void note_since(const device_chain *next, event *made, uint64_t started) {
    made->device = next->number;
    if (next->log)
        journal_write(next->log, made, 1, started);
}

static void note(const device_chain *next, event *made) {
    note_since(next, made, berth__clock_ns());
}

static void note_destruction(const device_chain *next, event_object object, uint64_t handle) {
    if (handle)
        note(next, &(event){.type = EVENT_DESTROY, .object = (uint16_t)object, .handle = handle});
}

static bool is_all_mappable(const VkPhysicalDeviceMemoryProperties *memory) {
    const uint32_t telling = VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT | VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT |
                             VK_MEMORY_PROPERTY_LAZILY_ALLOCATED_BIT | VK_MEMORY_PROPERTY_PROTECTED_BIT;
    for (uint32_t type = 0; type < memory->memoryTypeCount; type++)
        if ((memory->memoryTypes[type].propertyFlags & telling) == VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT)
            return false;
    return true;
}

static VKAPI_ATTR VkResult VKAPI_CALL hook_AllocateMemory(VkDevice device, const VkMemoryAllocateInfo *info,
                                                          const VkAllocationCallbacks *host, VkDeviceMemory *memory) {
    const device_chain *next = chain_of(device);
    VkResult result = next->AllocateMemory(device, info, host, memory);
    if (result != VK_SUCCESS)
        return result;
    uint32_t flags = next->memory.memoryTypes[info->memoryTypeIndex % VK_MAX_MEMORY_TYPES].propertyFlags;
    note(next, &(event){.type = EVENT_CREATE,
                        .object = OBJECT_MEMORY,
                        .handle = HANDLE_BITS(*memory),
                        .memory = {info->allocationSize, flags, is_all_mappable(&next->memory)}});
    return result;
}

static VKAPI_ATTR void VKAPI_CALL hook_FreeMemory(VkDevice device, VkDeviceMemory memory,
                                                  const VkAllocationCallbacks *host) {
    const device_chain *next = chain_of(device);
    note_destruction(next, OBJECT_MEMORY, HANDLE_BITS(memory));
    next->FreeMemory(device, memory, host);
}

static VKAPI_ATTR VkResult VKAPI_CALL hook_CreateBuffer(VkDevice device, const VkBufferCreateInfo *info,
                                                        const VkAllocationCallbacks *host, VkBuffer *buffer) {
    const device_chain *next = chain_of(device);
    VkResult result = next->CreateBuffer(device, info, host, buffer);
    if (result != VK_SUCCESS)
        return result;
    const buffer_usage_2 *wider = find_extension(info->pNext, TYPE_BUFFER_USAGE_2);
    note(next, &(event){.type = EVENT_CREATE,
                        .object = OBJECT_BUFFER,
                        .handle = HANDLE_BITS(*buffer),
                        .resource = {.usage = wider ? (uint32_t)wider->usage : info->usage,
                                     .sparse = info->flags & VK_BUFFER_CREATE_SPARSE_BINDING_BIT}});
    return result;
}

static VKAPI_ATTR void VKAPI_CALL hook_DestroyBuffer(VkDevice device, VkBuffer buffer,
                                                     const VkAllocationCallbacks *host) {
    const device_chain *next = chain_of(device);
    note_destruction(next, OBJECT_BUFFER, HANDLE_BITS(buffer));
    next->DestroyBuffer(device, buffer, host);
}

static VKAPI_ATTR VkResult VKAPI_CALL hook_CreateImage(VkDevice device, const VkImageCreateInfo *info,
                                                       const VkAllocationCallbacks *host, VkImage *image) {
    const device_chain *next = chain_of(device);
    VkResult result = next->CreateImage(device, info, host, image);
    if (result != VK_SUCCESS)
        return result;
    note(next, &(event){.type = EVENT_CREATE,
                        .object = OBJECT_IMAGE,
                        .handle = HANDLE_BITS(*image),
                        .resource = {.usage = info->usage,
                                     .sparse = info->flags & VK_IMAGE_CREATE_SPARSE_BINDING_BIT,
                                     .linear = info->tiling == VK_IMAGE_TILING_LINEAR,
                                     .format = (uint32_t)info->format,
                                     .width = info->extent.width,
                                     .height = info->extent.height,
                                     .depth = info->extent.depth,
                                     .mips = info->mipLevels,
                                     .layers = info->arrayLayers,
                                     .samples = (uint32_t)info->samples}});
    return result;
}

static VKAPI_ATTR void VKAPI_CALL hook_DestroyImage(VkDevice device, VkImage image, const VkAllocationCallbacks *host) {
    const device_chain *next = chain_of(device);
    note_destruction(next, OBJECT_IMAGE, HANDLE_BITS(image));
    next->DestroyImage(device, image, host);
}

static void note_buffer_bind(const device_chain *next, VkDevice device, VkBuffer buffer, VkDeviceMemory memory) {
    uint64_t started = berth__clock_ns();
    VkMemoryRequirements needs;
    next->GetBufferMemoryRequirements(device, buffer, &needs);
    note_since(next,
               &(event){.type = EVENT_BIND,
                        .object = OBJECT_BUFFER,
                        .handle = HANDLE_BITS(buffer),
                        .bind = {HANDLE_BITS(memory), needs.size, needs.alignment, false}},
               started);
}

static VkMemoryRequirements image_needs(const device_chain *next, VkDevice device, VkImage image,
                                        const VkBindImagePlaneMemoryInfo *plane) {
    VkMemoryRequirements2 needs = {.sType = VK_STRUCTURE_TYPE_MEMORY_REQUIREMENTS_2};
    PFN_vkGetImageMemoryRequirements2 get_requirements =
        next->GetImageMemoryRequirements2KHR ? next->GetImageMemoryRequirements2KHR : next->GetImageMemoryRequirements2;
    if (!plane) {
        next->GetImageMemoryRequirements(device, image, &needs.memoryRequirements);
    } else if (get_requirements) {
        VkImagePlaneMemoryRequirementsInfo part = {VK_STRUCTURE_TYPE_IMAGE_PLANE_MEMORY_REQUIREMENTS_INFO, NULL,
                                                   plane->planeAspect};
        VkImageMemoryRequirementsInfo2 info = {VK_STRUCTURE_TYPE_IMAGE_MEMORY_REQUIREMENTS_INFO_2, &part, image};
        get_requirements(device, &info, &needs);
    }
    return needs.memoryRequirements;
}

/* The memory requirements are queried only now, since an image of external memory may not be queried before it is
 * bound. */
static void note_image_bind(const device_chain *next, VkDevice device, VkImage image, VkDeviceMemory memory,
                            const void *extensions) {
    if (!memory) /* the image is bound to a swap chain */
        return;
    uint64_t started = berth__clock_ns();
    const void *plane = find_extension(extensions, VK_STRUCTURE_TYPE_BIND_IMAGE_PLANE_MEMORY_INFO);
    VkMemoryRequirements needs = image_needs(next, device, image, plane);
    note_since(next,
               &(event){.type = EVENT_BIND,
                        .object = OBJECT_IMAGE,
                        .handle = HANDLE_BITS(image),
                        .bind = {HANDLE_BITS(memory), needs.size, needs.alignment, plane != NULL}},
               started);
}

static VKAPI_ATTR VkResult VKAPI_CALL hook_BindBufferMemory(VkDevice device, VkBuffer buffer, VkDeviceMemory memory,
                                                            VkDeviceSize offset) {
    const device_chain *next = chain_of(device);
    VkResult result = next->BindBufferMemory(device, buffer, memory, offset);
    if (result == VK_SUCCESS)
        note_buffer_bind(next, device, buffer, memory);
    return result;
}

static VKAPI_ATTR VkResult VKAPI_CALL hook_BindImageMemory(VkDevice device, VkImage image, VkDeviceMemory memory,
                                                           VkDeviceSize offset) {
    const device_chain *next = chain_of(device);
    VkResult result = next->BindImageMemory(device, image, memory, offset);
    if (result == VK_SUCCESS)
        note_image_bind(next, device, image, memory, NULL);
    return result;
}

/* A device may have a function under only its core name or only its extension name, so each name has its own hook. */
#define BIND_BUFFERS_HOOK(name)                                                              \
    static VKAPI_ATTR VkResult VKAPI_CALL hook_##name(VkDevice device, uint32_t count,       \
                                                      const VkBindBufferMemoryInfo *binds) { \
        const device_chain *next = chain_of(device);                                         \
        VkResult result = next->name(device, count, binds);                                  \
        for (uint32_t index = 0; result == VK_SUCCESS && index < count; index++)             \
            note_buffer_bind(next, device, binds[index].buffer, binds[index].memory);        \
        return result;                                                                       \
    }

#define BIND_IMAGES_HOOK(name)                                                                          \
    static VKAPI_ATTR VkResult VKAPI_CALL hook_##name(VkDevice device, uint32_t count,                  \
                                                      const VkBindImageMemoryInfo *binds) {             \
        const device_chain *next = chain_of(device);                                                    \
        VkResult result = next->name(device, count, binds);                                             \
        for (uint32_t index = 0; result == VK_SUCCESS && index < count; index++)                        \
            note_image_bind(next, device, binds[index].image, binds[index].memory, binds[index].pNext); \
        return result;                                                                                  \
    }

BIND_BUFFERS_HOOK(BindBufferMemory2)
BIND_BUFFERS_HOOK(BindBufferMemory2KHR)
BIND_IMAGES_HOOK(BindImageMemory2)
BIND_IMAGES_HOOK(BindImageMemory2KHR)

/* Returns how many bytes of a name to record. A long name is cut between UTF-8 characters. */
static size_t name_length(const char *name) {
    size_t length = strlen(name);
    if (length <= EVENT_MAX_NAME_BYTES)
        return length;
    length = EVENT_MAX_NAME_BYTES;
    while (length > EVENT_MAX_NAME_BYTES - 3 && ((unsigned char)name[length] & 0xC0) == 0x80)
        length--;
    return length;
}

static void note_name(const device_chain *next, event_object object, uint64_t handle, const char *name) {
    if (!next->log || !name || !*name)
        return;
    uint64_t started = berth__clock_ns();
    event parts[EVENT_MAX_NAME_BYTES / EVENT_TEXT_BYTES + 1];
    size_t length = name_length(name);
    uint32_t count = 0;
    for (size_t done = 0; done <= length; done += EVENT_TEXT_BYTES, count++) {
        parts[count] = (event){.type = count ? EVENT_MORE_TEXT : EVENT_NAME,
                               .object = (uint16_t)object,
                               .device = next->number,
                               .handle = handle};
        memcpy(parts[count].text, name + done, length - done < EVENT_TEXT_BYTES ? length - done : EVENT_TEXT_BYTES);
    }
    journal_write(next->log, parts, count, started);
}

static VKAPI_ATTR VkResult VKAPI_CALL hook_SetDebugUtilsObjectNameEXT(VkDevice device,
                                                                      const VkDebugUtilsObjectNameInfoEXT *info) {
    const device_chain *next = chain_of(device);
    bool is_buffer = info->objectType == VK_OBJECT_TYPE_BUFFER;
    if (is_buffer || info->objectType == VK_OBJECT_TYPE_IMAGE)
        note_name(next, is_buffer ? OBJECT_BUFFER : OBJECT_IMAGE, info->objectHandle, info->pObjectName);
    return next->SetDebugUtilsObjectNameEXT ? next->SetDebugUtilsObjectNameEXT(device, info) : VK_SUCCESS;
}

static VKAPI_ATTR VkResult VKAPI_CALL hook_DebugMarkerSetObjectNameEXT(VkDevice device,
                                                                       const VkDebugMarkerObjectNameInfoEXT *info) {
    const device_chain *next = chain_of(device);
    bool is_buffer = info->objectType == VK_DEBUG_REPORT_OBJECT_TYPE_BUFFER_EXT;
    if (is_buffer || info->objectType == VK_DEBUG_REPORT_OBJECT_TYPE_IMAGE_EXT)
        note_name(next, is_buffer ? OBJECT_BUFFER : OBJECT_IMAGE, info->object, info->pObjectName);
    return next->DebugMarkerSetObjectNameEXT ? next->DebugMarkerSetObjectNameEXT(device, info) : VK_SUCCESS;
}

/* Submissions stand for frames only in a recording that has no present. */
static void note_submission(const device_chain *next) {
    if (next->log && !load_u32(&next->log->header->presented))
        note(next, &(event){.type = EVENT_SUBMIT});
}

#define SUBMIT_HOOK(name, batch)                                                                           \
    static VKAPI_ATTR VkResult VKAPI_CALL hook_##name(VkQueue queue, uint32_t count, const batch *batches, \
                                                      VkFence fence) {                                     \
        const device_chain *next = chain_of(queue);                                                        \
        note_submission(next);                                                                             \
        return next->name(queue, count, batches, fence);                                                   \
    }

SUBMIT_HOOK(QueueSubmit, VkSubmitInfo)
SUBMIT_HOOK(QueueSubmit2, VkSubmitInfo2)
SUBMIT_HOOK(QueueSubmit2KHR, VkSubmitInfo2)

static VKAPI_ATTR VkResult VKAPI_CALL hook_QueuePresentKHR(VkQueue queue, const VkPresentInfoKHR *info) {
    const device_chain *next = chain_of(queue);
    note(next, &(event){.type = EVENT_PRESENT});
    if (next->log)
        store_u32(&next->log->header->presented, 1);
    return next->QueuePresentKHR(queue, info);
}

PFN_vkVoidFunction hooks_find(const char *name) {
#define MATCH(function)                \
    if (!strcmp(name, "vk" #function)) \
        return (PFN_vkVoidFunction)hook_##function;
    HOOKED_FUNCTIONS(MATCH)
#undef MATCH
    return NULL;
}
