/* Implements the shim's entry points, its table of objects, and the properties that the device reports. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "support/vulkan_shim/vulkan_shim_state.h"

/* One fault can cause a flood of violations, so only this many are printed. */
#define MAX_PRINTED 20

shim_state shim;

static void count_violation(violation kind, const char *text) {
    shim.counts.of_kind[kind]++;
    snprintf(shim.counts.last_violation, sizeof shim.counts.last_violation, "%s", text);
    if (shim.counts.violations++ < MAX_PRINTED && !shim.settings.quiet)
        fprintf(stderr, "vulkan shim: %s\n", text);
}

void shim_report(violation kind, const char *format, ...) {
    char text[sizeof shim.counts.last_violation];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    count_violation(kind, text);
}

const void *shim_in_chain(const void *chain, VkStructureType type) {
    const VkBaseInStructure *link = chain;
    while (link && link->sType != type)
        link = link->pNext;
    return link;
}

void *shim_add(uint64_t handle, const char *what, size_t size, void (*finish)(shim_object *object)) {
    shim_object *object = allocate_or_exit(1, size);
    object->handle = handle;
    object->finish = finish;
    snprintf(object->name, sizeof object->name, "%s %#" PRIx64, what, handle);
    HASH_ADD_BYHASHVALUE(hh, shim.by_handle, handle, sizeof handle, (unsigned)scramble(handle), object);
    LIST_ADD(shim.objects, object);
    return object;
}

static shim_object *look_up(uint64_t handle) {
    shim_object *object;
    HASH_FIND_BYHASHVALUE(hh, shim.by_handle, &handle, sizeof handle, (unsigned)scramble(handle), object);
    return object;
}

void *shim_find(uint64_t handle) {
    shim_object *object = look_up(handle);
    if (!object) {
        fprintf(stderr, "vulkan shim: %#" PRIx64 " is destroyed, or was not made through the shim\n", handle);
        abort();
    }
    return object;
}

void shim_expect_idle(shim_object *object, const char *action) {
    for (uint32_t queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        if (object->last_use.serial[queue] > shim.complete.serial[queue]) {
            shim_report(VIOLATION_LIFETIME, "%s is %s, but the host has not seen the end of %s submission %" PRIu64,
                        object->name, action, hazard_queue_name(queue), object->last_use.serial[queue]);
            shim_run(object->last_use);
            return;
        }
    }
}

void shim_destroy(uint64_t handle) {
    if (!handle)
        return;
    shim_object *object = shim_find(handle);
    shim_expect_idle(object, "destroyed");
    HASH_DELETE(hh, shim.by_handle, object);
    object->destroyed = true;
    if (object->finish)
        object->finish(object);
}

static VkResult VKAPI_CALL set_name(VkDevice device, const VkDebugUtilsObjectNameInfoEXT *info) {
    shim_enter();
    shim_object *object = look_up(info->objectHandle);
    if (object && info->pObjectName)
        snprintf(object->name, sizeof object->name, "\"%s\"", info->pObjectName);
    return shim_leave(shim.driver.SetDebugUtilsObjectNameEXT(device, info));
}

static void VKAPI_CALL destroy_device(VkDevice device, const VkAllocationCallbacks *host) {
    shim_enter();
    shim_expect_idle(&(shim_object){.name = "the device", .last_use = shim.submitted}, "destroyed");
    shim_finish_queues();
    hazards_finish(&shim.checker);
    /* The validation layer reports what is left over. */
    while (shim.by_handle)
        shim_destroy(shim.by_handle->handle);
    for (size_t index = 0; index < shim.objects.count; index++)
        free(shim.objects.items[index]);
    free(shim.objects.items);
    shim.driver.DestroyDevice(device, host);
    shim_leave(VK_SUCCESS);
}

static void present_limits(VkPhysicalDeviceLimits *limits) {
    limits->bufferImageGranularity = shim.layout.granularity;
    limits->nonCoherentAtomSize = shim.layout.atom_size;
    limits->maxMemoryAllocationCount = shim.layout.max_block_count;
}

static void VKAPI_CALL get_properties(VkPhysicalDevice device, VkPhysicalDeviceProperties *properties) {
    shim.driver.GetPhysicalDeviceProperties(device, properties);
    present_limits(&properties->limits);
}

static void VKAPI_CALL get_properties_2(VkPhysicalDevice device, VkPhysicalDeviceProperties2 *all) {
    shim.driver.GetPhysicalDeviceProperties2(device, all);
    present_limits(&all->properties.limits);
    VkPhysicalDeviceMaintenance3Properties *blocks =
        (void *)shim_in_chain(all->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MAINTENANCE_3_PROPERTIES);
    VkPhysicalDeviceMaintenance4Properties *buffers =
        (void *)shim_in_chain(all->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MAINTENANCE_4_PROPERTIES);
    if (blocks && shim.layout.max_block_size)
        blocks->maxMemoryAllocationSize = min_u64(blocks->maxMemoryAllocationSize, shim.layout.max_block_size);
    if (buffers && shim.layout.max_buffer_size)
        buffers->maxBufferSize = min_u64(buffers->maxBufferSize, shim.layout.max_buffer_size);
}

static PFN_vkVoidFunction VKAPI_CALL get_instance_function(VkInstance instance, const char *name);
static PFN_vkVoidFunction VKAPI_CALL get_device_function(VkDevice device, const char *name);

static const shim_entry device_entries[] = {
    SHIM_ENTRY(GetInstanceProcAddr, get_instance_function),
    SHIM_ENTRY(GetDeviceProcAddr, get_device_function),
    SHIM_ENTRY(SetDebugUtilsObjectNameEXT, set_name),
    SHIM_ENTRY(DestroyDevice, destroy_device),
    SHIM_ENTRY(GetPhysicalDeviceProperties, get_properties),
    SHIM_ENTRY(GetPhysicalDeviceProperties2, get_properties_2),
    {NULL},
};

static PFN_vkVoidFunction intercept(const char *name, PFN_vkVoidFunction real) {
    static const shim_entry *const tables[] = {device_entries,       shim_memory_entries,  shim_resource_entries,
                                               shim_command_entries, shim_copy_entries,    shim_barrier_entries,
                                               shim_queue_entries,   shim_timeline_entries};
    for (size_t table = 0; real && table < COUNT_OF(tables); table++) {
        for (const shim_entry *entry = tables[table]; entry->name; entry++) {
            size_t length = strlen(entry->name);
            if (!strncmp(name, entry->name, length) && (!name[length] || !strcmp(name + length, "KHR")))
                return entry->function;
        }
    }
    /* Other vkQueue functions are hidden, because their work would overtake the submissions that the shim holds
     * back. */
    return strncmp(name, "vkQueue", strlen("vkQueue")) != 0 ? real : NULL;
}

static PFN_vkVoidFunction VKAPI_CALL get_instance_function(VkInstance instance, const char *name) {
    return intercept(name, shim.next(instance, name));
}

static PFN_vkVoidFunction VKAPI_CALL get_device_function(VkDevice device, const char *name) {
    return intercept(name, shim.driver.GetDeviceProcAddr(device, name));
}

static PFN_vkVoidFunction load(const char *name, const char *extension_name) {
    PFN_vkVoidFunction function = shim.driver.GetDeviceProcAddr(shim.device, name);
    return function ? function : shim.driver.GetDeviceProcAddr(shim.device, extension_name);
}

void vulkan_shim_attach(berth_vulkan_desc *desc, const berth_device_info *layout) {
    desc->features &= ~(uint32_t)BERTH_VULKAN_SPARSE; /* the shim's queues cannot bind sparse memory */
    if (shim.next)
        berth__lock_finish(&shim.mutex);
    shim = (shim_state){.next = desc->get_instance_proc_addr, .device = desc->device, .layout = *layout};
    berth__lock_init(&shim.mutex, RANK_NONE);
    shim.layout.granularity = max_u64(layout->granularity, 1);
    shim.layout.atom_size = max_u64(layout->atom_size, 1);
    shim.layout.max_block_count = layout->max_block_count ? layout->max_block_count : 4096;
    shim.checker = (hazards){count_violation, shim.layout.granularity};
#define LOAD(name) shim.driver.name = (PFN_vk##name)shim.next(desc->instance, "vk" #name);
    SHIM_INSTANCE_FUNCTIONS(LOAD)
#undef LOAD
#define LOAD(name) shim.driver.name = (PFN_vk##name)load("vk" #name, "vk" #name "KHR");
    SHIM_DEVICE_FUNCTIONS(LOAD)
#undef LOAD
    desc->get_instance_proc_addr = get_instance_function;
    for (uint32_t family = 0; family < BERTH_QUEUE_COUNT; family++) {
        if (!desc->queues[family].queue || desc->queues[family].family != family) {
            fprintf(stderr, "vulkan shim: it needs the three queues of tests/driver; run this test through ctest\n");
            abort();
        }
        shim.queues[family].native = desc->queues[family].queue;
    }
}

void vulkan_shim_set(vulkan_shim_settings settings) {
    shim_enter();
    shim.settings = settings;
    shim.polls = 0;
    shim_leave(VK_SUCCESS);
}

vulkan_shim_counts vulkan_shim_counts_get(void) {
    shim_enter();
    vulkan_shim_counts counts = shim.counts;
    for (uint32_t queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        counts.submissions[queue] = shim.submitted.serial[queue];
        counts.held += shim.queues[queue].held.count;
    }
    counts.accesses = shim.checker.live.count;
    shim_leave(VK_SUCCESS);
    return counts;
}

void vulkan_shim_clear_violations(void) {
    shim_enter();
    shim.counts.violations = 0;
    memset(shim.counts.of_kind, 0, sizeof shim.counts.of_kind);
    shim_leave(VK_SUCCESS);
}
