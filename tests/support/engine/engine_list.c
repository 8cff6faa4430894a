/* Records and submits native command lists on each back end, as an engine would. */
#include "backend/d3d12/com.h"

#include "support/engine/engine_list.h"

#include "backend/vulkan/vulkan_backend.h"

#define VK(name) VULKAN_FUNCTION(&target_fixture()->vulkan, vk##name)

static void begin_for_vulkan(engine_list *list) {
    const berth_vulkan_desc *desc = &target_fixture()->vulkan.desc;
    VkCommandPoolCreateInfo pool = {
        VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO,
        .queueFamilyIndex = desc->queues[desc->queues[list->queue].queue ? list->queue : BERTH_QUEUE_GRAPHICS].family};
    VkCommandBufferAllocateInfo info = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, .commandBufferCount = 1};
    VkCommandBuffer commands;
    assert_false(VK(CreateCommandPool)(desc->device, &pool, NULL, &info.commandPool));
    assert_false(VK(AllocateCommandBuffers)(desc->device, &info, &commands));
    assert_false(
        VK(BeginCommandBuffer)(commands, &(VkCommandBufferBeginInfo){VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO}));
    list->allocator = FROM_HANDLE(info.commandPool);
    list->native = commands;
}

static void begin_for_d3d12(engine_list *list) {
    const berth_d3d12_desc *desc = &target_fixture()->d3d12;
    ID3D12Device *device = desc->device;
    ID3D12CommandQueue *runner = desc->queues[desc->queues[list->queue] ? list->queue : BERTH_QUEUE_GRAPHICS];
    D3D12_COMMAND_QUEUE_DESC about;
    void *allocator;
    COM_CALL(runner, GetDesc, &about);
    assert_false(COM_CALL(device, CreateCommandAllocator, about.Type, ID_ALLOCATOR, &allocator));
    assert_false(COM_CALL(device, CreateCommandList, 0, about.Type, allocator, NULL, ID_COMMAND_LIST, &list->native));
    list->allocator = native_of(allocator);
}

void engine_list_begin(engine_list *list, berth_queue queue) {
    *list = (engine_list){.native = &list->work, .queue = queue};
    if (target_fixture()->backend == FIXTURE_BACKEND_VULKAN)
        begin_for_vulkan(list);
    else if (target_fixture()->backend == FIXTURE_BACKEND_D3D12)
        begin_for_d3d12(list);
}

static uint64_t native_offset(buffer_place place) {
    berth_buffer_info info;
    OK(berth_buffer_get(target_fixture()->gpu, place.buffer, &info));
    return info.offset + place.offset;
}

void engine_list_add_copy(engine_list *list, buffer_place from, buffer_place to, uint64_t size) {
    berth_manager *gpu = target_fixture()->gpu;
    if (target_fixture()->backend == FIXTURE_BACKEND_VULKAN) {
        PFN_vkCmdCopyBuffer copy = VK(CmdCopyBuffer);
        copy(list->native, berth_vulkan_buffer(gpu, from.buffer), berth_vulkan_buffer(gpu, to.buffer), 1,
             &(VkBufferCopy){native_offset(from), native_offset(to), size});
    } else if (target_fixture()->backend == FIXTURE_BACKEND_D3D12) {
        COM_CALL((ID3D12GraphicsCommandList *)list->native, CopyBufferRegion, berth_d3d12_buffer(gpu, to.buffer),
                 native_offset(to), berth_d3d12_buffer(gpu, from.buffer), native_offset(from), size);
    } else {
        OK(berth_sim_record_copy(gpu, &list->work, from.buffer, from.offset, to.buffer, to.offset, size));
    }
}

void engine_list_end(engine_list *list) {
    if (target_fixture()->backend == FIXTURE_BACKEND_VULKAN)
        assert_false(VK(EndCommandBuffer)(list->native));
    else if (target_fixture()->backend == FIXTURE_BACKEND_D3D12)
        assert_false(COM_CALL0((ID3D12GraphicsCommandList *)list->native, Close));
}

void engine_list_copy(engine_list *list, berth_queue queue, buffer_place from, buffer_place to, uint64_t size) {
    engine_list_begin(list, queue);
    engine_list_add_copy(list, from, to, size);
    if (target_fixture()->backend == FIXTURE_BACKEND_VULKAN) {
        VkMemoryBarrier to_host = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_TRANSFER_WRITE_BIT,
                                   VK_ACCESS_HOST_READ_BIT};
        PFN_vkCmdPipelineBarrier record = VK(CmdPipelineBarrier);
        record(list->native, VK_PIPELINE_STAGE_TRANSFER_BIT, VK_PIPELINE_STAGE_HOST_BIT, 0, 1, &to_host, 0, NULL, 0,
               NULL);
    }
    engine_list_end(list);
}

static void submit_to_vulkan(const berth_submission *submission) {
    berth_manager *gpu = target_fixture()->gpu;
    VkSemaphore waits[BERTH_QUEUE_COUNT];
    uint64_t values[BERTH_QUEUE_COUNT];
    VkPipelineStageFlags stages[BERTH_QUEUE_COUNT];
    for (uint32_t index = 0; index < submission->wait_count; index++) {
        waits[index] = berth_vulkan_timeline(gpu, submission->waits[index].queue);
        values[index] = submission->waits[index].value;
        stages[index] = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    }
    VkSemaphore signal = berth_vulkan_timeline(gpu, submission->signal.queue);
    VkTimelineSemaphoreSubmitInfo times = {VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO,
                                           NULL,
                                           submission->wait_count,
                                           values,
                                           1,
                                           &submission->signal.value};
    VkSubmitInfo info = {VK_STRUCTURE_TYPE_SUBMIT_INFO,
                         &times,
                         submission->wait_count,
                         waits,
                         stages,
                         submission->list_count,
                         submission->lists,
                         1,
                         &signal};
    VkQueue queue = target_fixture()->vulkan.desc.queues[submission->signal.queue].queue;
    assert_false(VK(QueueSubmit)(queue, 1, &info, VK_NULL_HANDLE));
}

static void submit_to_d3d12(const berth_submission *submission) {
    berth_manager *gpu = target_fixture()->gpu;
    ID3D12CommandQueue *queue = target_fixture()->d3d12.queues[submission->signal.queue];
    for (const berth_ticket *wait = submission->waits; wait < submission->waits + submission->wait_count; wait++)
        if (wait->queue != submission->signal.queue)
            assert_false(COM_CALL(queue, Wait, berth_d3d12_fence(gpu, wait->queue), wait->value));
    COM_CALL(queue, ExecuteCommandLists, submission->list_count, submission->lists);
    assert_false(COM_CALL(queue, Signal, berth_d3d12_fence(gpu, submission->signal.queue), submission->signal.value));
}

void engine_submit(const berth_submission *submission) {
    if (target_fixture()->backend == FIXTURE_BACKEND_VULKAN)
        submit_to_vulkan(submission);
    else if (target_fixture()->backend == FIXTURE_BACKEND_D3D12)
        submit_to_d3d12(submission);
    else
        OK(berth_sim_submit(target_fixture()->gpu, submission));
}

void engine_list_free(engine_list *list) {
    if (target_fixture()->backend == FIXTURE_BACKEND_VULKAN) {
        PFN_vkDestroyCommandPool destroy_pool = VK(DestroyCommandPool);
        destroy_pool(target_fixture()->vulkan.desc.device, TO_HANDLE(VkCommandPool, list->allocator), NULL);
    } else if (target_fixture()->backend == FIXTURE_BACKEND_D3D12) {
        com_release(list->native);
        com_release(pointer_of(list->allocator));
    } else {
        OK(berth_sim_record_cancel(target_fixture()->gpu, &list->work));
    }
}
