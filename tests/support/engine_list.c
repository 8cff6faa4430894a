#include "backend/d3d12/com.h"

#include "support/engine_list.h"

#include "backend/vulkan/vulkan_backend.h"

#define VK(name) VULKAN_FUNCTION(&target_rig()->vulkan, vk##name)

static void record_for_vulkan(engine_list *list, berth_manager *gpu, berth_queue queue) {
    const berth_vulkan_desc *desc = &target_rig()->vulkan.desc;
    berth_vulkan_queue runner = desc->queues[desc->queues[queue].queue ? queue : BERTH_QUEUE_GRAPHICS];
    VkCommandPoolCreateInfo pool = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO, .queueFamilyIndex = runner.family};
    VkCommandBufferAllocateInfo info = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, .commandBufferCount = 1};
    VkCommandBuffer commands;
    assert_false(VK(CreateCommandPool)(desc->device, &pool, NULL, &info.commandPool));
    assert_false(VK(AllocateCommandBuffers)(desc->device, &info, &commands));
    assert_false(
        VK(BeginCommandBuffer)(commands, &(VkCommandBufferBeginInfo){VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO}));
    PFN_vkCmdCopyBuffer copy = VK(CmdCopyBuffer);
    copy(commands, berth_vulkan_buffer(gpu, list->from.buffer), berth_vulkan_buffer(gpu, list->to.buffer), 1,
         &(VkBufferCopy){list->from.offset, list->to.offset, list->size});
    VkMemoryBarrier to_host = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_TRANSFER_WRITE_BIT,
                               VK_ACCESS_HOST_READ_BIT};
    PFN_vkCmdPipelineBarrier barrier = VK(CmdPipelineBarrier);
    barrier(commands, VK_PIPELINE_STAGE_TRANSFER_BIT, VK_PIPELINE_STAGE_HOST_BIT, 0, 1, &to_host, 0, NULL, 0, NULL);
    assert_false(VK(EndCommandBuffer)(commands));
    list->allocator = FROM_HANDLE(info.commandPool);
    list->native = commands;
}

static void record_for_d3d12(engine_list *list, berth_manager *gpu, berth_queue queue) {
    const berth_d3d12_desc *desc = &target_rig()->d3d12;
    ID3D12Device *device = desc->device;
    ID3D12CommandQueue *runner = desc->queues[desc->queues[queue] ? queue : BERTH_QUEUE_GRAPHICS];
    D3D12_COMMAND_QUEUE_DESC about;
    void *allocator;
    COM_CALL(runner, GetDesc, &about);
    assert_false(COM_CALL(device, CreateCommandAllocator, about.Type, ID_ALLOCATOR, &allocator));
    assert_false(COM_CALL(device, CreateCommandList, 0, about.Type, allocator, NULL, ID_COMMAND_LIST, &list->native));
    ID3D12GraphicsCommandList *commands = list->native;
    COM_CALL(commands, CopyBufferRegion, berth_d3d12_buffer(gpu, list->to.buffer), list->to.offset,
             berth_d3d12_buffer(gpu, list->from.buffer), list->from.offset, list->size);
    assert_false(COM_CALL0(commands, Close));
    list->allocator = native_of(allocator);
}

static void copy_on_the_host(void *user) {
    const engine_list *list = user;
    memcpy(list->to.mapped, list->from.mapped, list->size);
}

void engine_list_copy(engine_list *list, berth_queue queue, buffer_place from, buffer_place to, uint64_t size) {
    *list = (engine_list){&list->work, 0, {copy_on_the_host, list}, from, to, size};
    if (target_rig()->backend == RIG_VULKAN)
        record_for_vulkan(list, target_rig()->gpu, queue);
    else if (target_rig()->backend == RIG_D3D12)
        record_for_d3d12(list, target_rig()->gpu, queue);
}

static void submit_to_vulkan(const engine_list *list, const berth_submission *submission) {
    berth_manager *gpu = target_rig()->gpu;
    berth_ticket wait = submission->waits[0];
    assert_true(submission->wait_count <= 1);
    VkSemaphore semaphores[] = {berth_vulkan_timeline(gpu, wait.queue),
                                berth_vulkan_timeline(gpu, submission->signal.queue)};
    VkTimelineSemaphoreSubmitInfo values = {VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO,
                                            NULL,
                                            submission->wait_count,
                                            &wait.value,
                                            1,
                                            &submission->signal.value};
    VkPipelineStageFlags stage = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    VkCommandBuffer commands = list->native;
    VkSubmitInfo info = {VK_STRUCTURE_TYPE_SUBMIT_INFO,
                         &values,
                         submission->wait_count,
                         semaphores,
                         &stage,
                         1,
                         &commands,
                         1,
                         &semaphores[1]};
    VkQueue queue = target_rig()->vulkan.desc.queues[submission->signal.queue].queue;
    assert_false(VK(QueueSubmit)(queue, 1, &info, VK_NULL_HANDLE));
}

static void submit_to_d3d12(const engine_list *list, const berth_submission *submission) {
    berth_manager *gpu = target_rig()->gpu;
    ID3D12CommandQueue *queue = target_rig()->d3d12.queues[submission->signal.queue];
    for (const berth_ticket *wait = submission->waits; wait < submission->waits + submission->wait_count; wait++)
        if (wait->queue != submission->signal.queue)
            assert_false(COM_CALL(queue, Wait, berth_d3d12_fence(gpu, wait->queue), wait->value));
    ID3D12CommandList *commands = list->native;
    COM_CALL(queue, ExecuteCommandLists, 1, &commands);
    assert_false(COM_CALL(queue, Signal, berth_d3d12_fence(gpu, submission->signal.queue), submission->signal.value));
}

void engine_list_submit(const engine_list *list, const berth_submission *submission) {
    if (target_rig()->backend == RIG_VULKAN)
        submit_to_vulkan(list, submission);
    else if (target_rig()->backend == RIG_D3D12)
        submit_to_d3d12(list, submission);
    else
        OK(berth_sim_submit(target_rig()->gpu, submission));
}

void engine_list_free(engine_list *list) {
    if (target_rig()->backend == RIG_VULKAN) {
        PFN_vkDestroyCommandPool destroy_pool = VK(DestroyCommandPool);
        destroy_pool(target_rig()->vulkan.desc.device, TO_HANDLE(VkCommandPool, list->allocator), NULL);
    } else if (target_rig()->backend == RIG_D3D12) {
        com_release(list->native);
        com_release(pointer_of(list->allocator));
    }
}
