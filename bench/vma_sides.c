/* Implements VMA's side of the rows that allocate memory and create buffers, with default settings. */
#include <stdlib.h>

#include "bench.h"

typedef struct state {
    VmaAllocator allocator;
    uint32_t live;
    VkBuffer *buffers;
    VmaAllocation slots[];
} state;

static const VmaAllocationCreateInfo in_video_memory = {.preferredFlags = VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT};

VmaAllocator open_vma(const berth_vulkan_desc *vulkan, uint64_t block_size) {
    VmaVulkanFunctions functions = {.vkGetInstanceProcAddr = vulkan->get_instance_proc_addr,
                                    .vkGetDeviceProcAddr = (PFN_vkGetDeviceProcAddr)vulkan->get_instance_proc_addr(
                                        vulkan->instance, "vkGetDeviceProcAddr")};
    VmaAllocatorCreateInfo info = {.physicalDevice = vulkan->physical_device,
                                   .device = vulkan->device,
                                   .preferredLargeHeapBlockSize = block_size,
                                   .pAllocationCallbacks = vulkan->allocator,
                                   .pVulkanFunctions = &functions,
                                   .instance = vulkan->instance,
                                   .vulkanApiVersion = vulkan->api_version};
    VmaAllocator allocator;
    MUST(vmaCreateAllocator(&info, &allocator));
    return allocator;
}

static VmaAllocation create_raw(state *self, uint32_t size) {
    VmaAllocation made;
    MUST(vmaAllocateMemory(self->allocator, &(VkMemoryRequirements){size, WORK_ALIGNMENT, UINT32_MAX}, &in_video_memory,
                           &made, NULL));
    return made;
}

static void create_buffer(state *self, step next) {
    VkBufferCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = next.size, .usage = WORK_BUFFER_USAGE};
    MUST(vmaCreateBuffer(self->allocator, &info, &(VmaAllocationCreateInfo){.usage = VMA_MEMORY_USAGE_AUTO},
                         &self->buffers[next.slot], &self->slots[next.slot], NULL));
}

static void *open_filled(berth_vulkan_desc vulkan, bool buffers, const step *first, uint32_t live) {
    state *self = allocate_or_exit(1, sizeof *self + live * sizeof(VmaAllocation));
    self->allocator = open_vma(&vulkan, 0);
    self->live = live;
    self->buffers = buffers ? allocate_or_exit(live, sizeof(VkBuffer)) : NULL;
    for (uint32_t slot = 0; slot < live; slot++) {
        if (buffers)
            create_buffer(self, first[slot]);
        else
            self->slots[slot] = create_raw(self, first[slot].size);
    }
    return self;
}

static void *open_raw(const step *first, uint32_t live) {
    return open_filled(*real_vulkan(), false, first, live);
}

static void *open_million(const step *first, uint32_t live) {
    return open_filled(null_vulkan(NULL), false, first, live);
}

static void *open_buffers(const step *first, uint32_t live) {
    return open_filled(*real_vulkan(), true, first, live);
}

static void run_raw(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    for (const step *next = steps; next < steps + count; next++) {
        vmaFreeMemory(self->allocator, self->slots[next->slot]);
        self->slots[next->slot] = create_raw(self, next->size);
    }
}

static void run_exchange(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    for (const step *next = steps; next < steps + count; next++)
        vmaFreeMemory(self->allocator,
                      __atomic_exchange_n(&self->slots[next->slot], create_raw(self, next->size), __ATOMIC_ACQ_REL));
}

static void run_buffers(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    for (const step *next = steps; next < steps + count; next++) {
        vmaDestroyBuffer(self->allocator, self->buffers[next->slot], self->slots[next->slot]);
        create_buffer(self, *next);
    }
}

static void close_state(void *opaque) {
    state *self = opaque;
    for (uint32_t slot = 0; slot < self->live; slot++)
        vmaDestroyBuffer(self->allocator, self->buffers ? self->buffers[slot] : VK_NULL_HANDLE, self->slots[slot]);
    vmaDestroyAllocator(self->allocator);
    free(self->buffers);
    free(self);
}

const contender vma_allocate_side = {"vmaAllocateMemory", open_raw, run_raw, close_state};
const contender vma_exchange_side = {"vmaAllocateMemory", open_raw, run_exchange, close_state};
const contender vma_million_side = {"vmaAllocateMemory", open_million, run_raw, close_state};
const contender vma_buffer_side = {"vmaCreateBuffer", open_buffers, run_buffers, close_state};
