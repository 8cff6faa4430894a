/* Times staged uploads into one device buffer, on this machine's driver. The peers get that buffer from Berth too, so
 * that both sides write to the same kind of memory and are checked alike. */
#include <stdlib.h>
#include <string.h>

#include "base/number.h"
#include "bench.h"

#define LARGE_SIZE BERTH_KIB(LARGE_UPLOAD_KIB)
#define SMALL_SIZE 256
/* The buffer is checked in pieces of this size, because touching fresh pages for a whole copy would take longer than
 * the rounds do. */
#define CHECK_WINDOW BERTH_MIB(4)

// clang-format off
#define DEVICE_FUNCTIONS(X) \
    X(vkCreateCommandPool) X(vkDestroyCommandPool) X(vkResetCommandPool) X(vkAllocateCommandBuffers) \
    X(vkBeginCommandBuffer) X(vkCmdCopyBuffer) X(vkEndCommandBuffer) X(vkQueueSubmit) X(vkQueueWaitIdle)
// clang-format on

typedef struct staging {
    VkBuffer buffer;
    VmaAllocation allocation;
    void *mapped;
} staging;

/* Upload n copies the nth piece of `size` bytes of `data` to offsets[n]. */
typedef struct state {
    berth_manager *gpu;
    berth_buffer target;
    uint64_t target_size;
    uint32_t count;
    uint64_t size;
    uint8_t *data;
    uint64_t *offsets;
    uint64_t seed;
    bool pause_at_submission;

    /* The fields from here on are used only by the peers. */
#define DECLARE(name) PFN_##name name;
    DEVICE_FUNCTIONS(DECLARE)
    VmaAllocator allocator;
    VkBuffer native_target;
    VkCommandPool pool;
    VkCommandBuffer commands;
    staging stagings[];
} state;

static berth_status on_driver_call(void *user, const berth_driver_call *call) {
    state *self = user;
    if (call->op == BERTH_DRIVER_SUBMIT && self->pause_at_submission) {
        pause_clock();
        self->pause_at_submission = false;
    }
    return BERTH_OK;
}

/* A gap follows each upload but the last, so that no two uploads can be merged. */
static state *open_state(uint32_t count, uint64_t size) {
    state *self = allocate_or_exit(1, sizeof *self + count * sizeof *self->stagings);
    self->count = count;
    self->size = size;
    self->target_size = (2 * count - 1) * size;
    self->data = memset(allocate_or_exit(count, size), 0xA5, count * size);
    self->offsets = allocate_or_exit(count, sizeof *self->offsets);
    for (uint32_t index = 0; index < count; index++)
        self->offsets[index] = 2 * size * index;
    berth_vulkan_desc vulkan = *real_vulkan();
    vulkan.config = (berth_config){.on_driver_call = on_driver_call, .user = self};
    MUST(berth_vulkan_create(&vulkan, &self->gpu));
    berth_buffer_desc desc = {.size = self->target_size, .usage = BERTH_BUFFER_VERTEX};
    MUST(berth_buffer_create(self->gpu, &desc, &self->target));
    return self;
}

/* Each pass has its own order and bytes, so that what an earlier one wrote cannot pass the check. */
static void prepare_pass(state *self, const step *steps) {
    pause_clock();
    for (uint32_t index = 0; index < self->count; index++) {
        uint64_t offset = self->offsets[index];
        self->offsets[index] = self->offsets[steps[index].slot];
        self->offsets[steps[index].slot] = offset;
    }
    for (uint64_t offset = 0; offset < self->count * self->size; offset += SMALL_SIZE) {
        uint64_t stamp = draw(&self->seed);
        memcpy(self->data + offset, &stamp, sizeof stamp);
    }
    resume_clock();
}

static void check_window(state *self, uint64_t start, uint8_t *contents) {
    uint64_t end = min_u64(start + CHECK_WINDOW, self->target_size);
    MUST(berth_buffer_read(self->gpu, self->target, start, contents, end - start));
    for (uint32_t index = 0; index < self->count; index++) {
        uint64_t from = max_u64(start, self->offsets[index]);
        uint64_t to = min_u64(end, self->offsets[index] + self->size);
        const uint8_t *sent = self->data + index * self->size;
        if (from < to && memcmp(contents + (from - start), sent + (from - self->offsets[index]), to - from) != 0)
            give_up("the buffer does not hold what was uploaded");
    }
}

static void check_and_close(void *opaque) {
    state *self = opaque;
    uint8_t *contents = allocate_or_exit(CHECK_WINDOW, 1);
    for (uint64_t start = 0; start < self->target_size; start += CHECK_WINDOW)
        check_window(self, start, contents);
    MUST(berth_buffer_destroy(self->gpu, self->target));
    berth_destroy(self->gpu);
    free(contents);
    free(self->offsets);
    free(self->data);
    free(self);
}

static void *open_berth_large(const step *first, uint32_t live) {
    (void)first, (void)live;
    return open_state(1, LARGE_SIZE);
}

static void *open_berth_small(const step *first, uint32_t live) {
    (void)first;
    return open_state(live, SMALL_SIZE);
}

/* Within a frame the GPU may be using the buffer, so Berth stages even where it could map. */
static void upload_in_a_frame(state *self) {
    MUST(berth_frame_begin(self->gpu, BERTH_FOREVER));
    for (uint32_t index = 0; index < self->count; index++) {
        berth_transfer_desc desc = {.buffer = self->target, .offset = self->offsets[index], .size = self->size};
        MUST(berth_upload(self->gpu, &desc, self->data + index * self->size, NULL));
    }
}

static void finish_frame(state *self) {
    berth_ticket ticket;
    MUST(berth_transfers_submit(self->gpu, &ticket));
    MUST(berth_ticket_wait(self->gpu, ticket, BERTH_FOREVER));
    MUST(berth_frame_end(self->gpu, NULL));
}

static void run_berth_large(void *opaque, const step *steps, uint32_t count) {
    (void)count;
    prepare_pass(opaque, steps);
    upload_in_a_frame(opaque);
    finish_frame(opaque);
}

static void run_berth_small(void *opaque, const step *steps, uint32_t count) {
    (void)count;
    state *self = opaque;
    prepare_pass(self, steps);
    upload_in_a_frame(self);
    self->pause_at_submission = true;
    finish_frame(self);
    resume_clock();
}

static state *open_peer(uint32_t count, uint64_t size) {
    const berth_vulkan_desc *vulkan = real_vulkan();
    state *self = open_state(count, size);
    PFN_vkGetDeviceProcAddr find =
        (PFN_vkGetDeviceProcAddr)vulkan->get_instance_proc_addr(vulkan->instance, "vkGetDeviceProcAddr");
#define LOAD(name) self->name = (PFN_##name)find(vulkan->device, #name);
    DEVICE_FUNCTIONS(LOAD)
    self->allocator = open_vma(vulkan, 0);
    self->native_target = berth_vulkan_buffer(self->gpu, self->target);
    VkCommandPoolCreateInfo pool = {.sType = VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO,
                                    .flags = VK_COMMAND_POOL_CREATE_TRANSIENT_BIT,
                                    .queueFamilyIndex = vulkan->queues[BERTH_QUEUE_GRAPHICS].family};
    MUST(self->vkCreateCommandPool(vulkan->device, &pool, NULL, &self->pool));
    VkCommandBufferAllocateInfo commands = {
        .sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, .commandPool = self->pool, .commandBufferCount = 1};
    MUST(self->vkAllocateCommandBuffers(vulkan->device, &commands, &self->commands));
    return self;
}

static void close_peer(void *opaque) {
    state *self = opaque;
    self->vkDestroyCommandPool(real_vulkan()->device, self->pool, NULL);
    vmaDestroyAllocator(self->allocator);
    check_and_close(self);
}

/* Creates a staging buffer in coherent memory, so that it needs no flush. */
static staging create_staging(state *self) {
    VkBufferCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = self->size, .usage = VK_BUFFER_USAGE_TRANSFER_SRC_BIT};
    VmaAllocationCreateInfo how = {.flags = VMA_ALLOCATION_CREATE_MAPPED_BIT |
                                            VMA_ALLOCATION_CREATE_HOST_ACCESS_SEQUENTIAL_WRITE_BIT,
                                   .usage = VMA_MEMORY_USAGE_AUTO,
                                   .requiredFlags = VK_MEMORY_PROPERTY_HOST_COHERENT_BIT};
    staging made;
    VmaAllocationInfo where;
    MUST(vmaCreateBuffer(self->allocator, &info, &how, &made.buffer, &made.allocation, &where));
    MUST(!where.pMappedData);
    made.mapped = where.pMappedData;
    return made;
}

static void destroy_stagings(state *self) {
    for (uint32_t index = 0; index < self->count; index++)
        vmaDestroyBuffer(self->allocator, self->stagings[index].buffer, self->stagings[index].allocation);
}

static void begin_commands(state *self) {
    VkCommandBufferBeginInfo info = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO,
                                     .flags = VK_COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT};
    MUST(self->vkBeginCommandBuffer(self->commands, &info));
}

static void stage_and_record(state *self, uint32_t index) {
    memcpy(self->stagings[index].mapped, self->data + index * self->size, self->size);
    self->vkCmdCopyBuffer(self->commands, self->stagings[index].buffer, self->native_target, 1,
                          &(VkBufferCopy){0, self->offsets[index], self->size});
}

static void finish_commands(state *self) {
    VkQueue queue = real_vulkan()->queues[BERTH_QUEUE_GRAPHICS].queue;
    VkSubmitInfo info = {
        .sType = VK_STRUCTURE_TYPE_SUBMIT_INFO, .commandBufferCount = 1, .pCommandBuffers = &self->commands};
    MUST(self->vkQueueSubmit(queue, 1, &info, VK_NULL_HANDLE));
    MUST(self->vkQueueWaitIdle(queue));
    MUST(self->vkResetCommandPool(real_vulkan()->device, self->pool, 0));
}

/* The untimed pass touches the staging buffer's pages. */
static void *open_by_hand(const step *first, uint32_t live) {
    (void)first, (void)live;
    state *self = open_peer(1, LARGE_SIZE);
    self->stagings[0] = create_staging(self);
    return self;
}

static void run_by_hand(void *opaque, const step *steps, uint32_t count) {
    (void)count;
    state *self = opaque;
    prepare_pass(self, steps);
    begin_commands(self);
    stage_and_record(self, 0);
    MUST(self->vkEndCommandBuffer(self->commands));
    finish_commands(self);
}

static void close_by_hand(void *opaque) {
    destroy_stagings(opaque);
    close_peer(opaque);
}

static void *open_vma_small(const step *first, uint32_t live) {
    (void)first;
    return open_peer(live, SMALL_SIZE);
}

static void run_vma_small(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    prepare_pass(self, steps);
    begin_commands(self);
    for (uint32_t index = 0; index < count; index++) {
        self->stagings[index] = create_staging(self);
        stage_and_record(self, index);
    }
    MUST(self->vkEndCommandBuffer(self->commands));
    pause_clock();
    finish_commands(self);
    destroy_stagings(self);
    resume_clock();
}

const contender our_large_upload_side = {"Berth", open_berth_large, run_berth_large, check_and_close};
const contender our_small_upload_side = {"Berth", open_berth_small, run_berth_small, check_and_close};
const contender by_hand_upload_side = {"memcpy and one copy, by hand", open_by_hand, run_by_hand, close_by_hand};
const contender vma_upload_side = {"a VMA staging buffer each", open_vma_small, run_vma_small, close_peer};
