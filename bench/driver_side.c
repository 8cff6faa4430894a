/* Times the driver's share of creating a buffer, with no allocator. No library that creates buffers can be faster. */
#include <stdlib.h>

#include "bench.h"

#define DEVICE_FUNCTIONS(X) \
    X(vkAllocateMemory)     \
    X(vkFreeMemory) X(vkCreateBuffer) X(vkDestroyBuffer) X(vkGetBufferMemoryRequirements2) X(vkBindBufferMemory)

typedef struct state {
#define DECLARE(name) PFN_##name name;
    DEVICE_FUNCTIONS(DECLARE)
    VkDevice device;
    VkDeviceMemory memory;
    uint32_t live;
    VkBuffer slots[];
} state;

static void run(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    for (const step *next = steps; next < steps + count; next++) {
        VkBuffer *buffer = &self->slots[next->slot];
        VkBufferCreateInfo info = {
            .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = next->size, .usage = WORK_BUFFER_USAGE};
        self->vkDestroyBuffer(self->device, *buffer, NULL);
        MUST(self->vkCreateBuffer(self->device, &info, NULL, buffer));
        VkBufferMemoryRequirementsInfo2 query = {VK_STRUCTURE_TYPE_BUFFER_MEMORY_REQUIREMENTS_INFO_2, NULL, *buffer};
        self->vkGetBufferMemoryRequirements2(
            self->device, &query, &(VkMemoryRequirements2){.sType = VK_STRUCTURE_TYPE_MEMORY_REQUIREMENTS_2});
        MUST(self->vkBindBufferMemory(self->device, *buffer, self->memory, 0));
    }
}

static void *open_state(const step *first, uint32_t live) {
    const berth_vulkan_desc *vulkan = real_vulkan();
    state *self = allocate_or_exit(1, sizeof *self + live * sizeof(VkBuffer));
    PFN_vkGetDeviceProcAddr find =
        (PFN_vkGetDeviceProcAddr)vulkan->get_instance_proc_addr(vulkan->instance, "vkGetDeviceProcAddr");
#define LOAD(name) self->name = (PFN_##name)find(vulkan->device, #name);
    DEVICE_FUNCTIONS(LOAD)
    self->device = vulkan->device;
    self->live = live;
    berth_manager *gpu;
    MUST(berth_vulkan_create(vulkan, &gpu));
    VkMemoryAllocateInfo info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, BERTH_MIB(1),
                                 lowest_bit(berth_device_get(gpu)->kind_types[BERTH_KIND_BUFFER])};
    berth_destroy(gpu);
    MUST(self->vkAllocateMemory(self->device, &info, NULL, &self->memory));
    run(self, first, live);
    return self;
}

static void close_state(void *opaque) {
    state *self = opaque;
    for (uint32_t slot = 0; slot < self->live; slot++)
        self->vkDestroyBuffer(self->device, self->slots[slot], NULL);
    self->vkFreeMemory(self->device, self->memory, NULL);
    free(self);
}

const contender driver_buffer_side = {"the driver alone", open_state, run, close_state};
