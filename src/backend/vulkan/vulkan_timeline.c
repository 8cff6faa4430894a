/* A timeline semaphore for each queue. */
#include "backend/vulkan/vulkan_backend.h"

berth_status berth_vulkan_open_timeline(backend *self, berth_queue queue) {
    vulkan_backend *vulkan = vulkan_of(self);
    if (vulkan->timelines[queue])
        return BERTH_OK;
    VkSemaphoreTypeCreateInfo type = {.sType = VK_STRUCTURE_TYPE_SEMAPHORE_TYPE_CREATE_INFO,
                                      .semaphoreType = VK_SEMAPHORE_TYPE_TIMELINE};
    VkSemaphoreCreateInfo info = {.sType = VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO, .pNext = &type};
    VkSemaphore made;
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateSemaphore, vulkan->device, &info, vulkan->allocator, &made));
    vulkan->timelines[queue] = made;
    return BERTH_OK;
}

void berth_vulkan_finish_timelines(vulkan_backend *vulkan) {
    if (vulkan->fence)
        vulkan->vk.DestroyFence(vulkan->device, vulkan->fence, vulkan->allocator);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        if (vulkan->timelines[queue])
            vulkan->vk.DestroySemaphore(vulkan->device, vulkan->timelines[queue], vulkan->allocator);
}

berth_status berth_vulkan_submit(backend *self, const berth_submission *submission) {
    vulkan_backend *vulkan = vulkan_of(self);
    berth_queue queue = submission->signal.queue;
    VkSemaphore waits[BERTH_QUEUE_COUNT];
    uint64_t values[BERTH_QUEUE_COUNT];
    VkPipelineStageFlags stages[BERTH_QUEUE_COUNT];
    for (uint32_t index = 0; index < submission->wait_count; index++) {
        waits[index] = vulkan->timelines[submission->waits[index].queue];
        values[index] = submission->waits[index].value;
        stages[index] = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    }
    VkTimelineSemaphoreSubmitInfo times = {.sType = VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO,
                                           .waitSemaphoreValueCount = submission->wait_count,
                                           .pWaitSemaphoreValues = values,
                                           .signalSemaphoreValueCount = 1,
                                           .pSignalSemaphoreValues = &submission->signal.value};
    VkSubmitInfo info = {.sType = VK_STRUCTURE_TYPE_SUBMIT_INFO,
                         .pNext = &times,
                         .waitSemaphoreCount = submission->wait_count,
                         .pWaitSemaphores = waits,
                         .pWaitDstStageMask = stages,
                         .commandBufferCount = submission->list_count,
                         .pCommandBuffers = submission->lists,
                         .signalSemaphoreCount = 1,
                         .pSignalSemaphores = &vulkan->timelines[queue]};
    lock_queue(self, queue);
    berth_status status = VULKAN_CALL(vulkan, QueueSubmit, vulkan->queues[queue].queue, 1, &info, VK_NULL_HANDLE);
    unlock_queue(self, queue);
    return status;
}

berth_status berth_vulkan_await(backend *self, berth_queue queue, uint64_t value, uint64_t timeout_ns,
                                uint64_t *reached) {
    vulkan_backend *vulkan = vulkan_of(self);
    VkSemaphoreWaitInfo info = {.sType = VK_STRUCTURE_TYPE_SEMAPHORE_WAIT_INFO,
                                .semaphoreCount = 1,
                                .pSemaphores = &vulkan->timelines[queue],
                                .pValues = &value};
    VkResult result = vulkan->vk.WaitSemaphores(vulkan->device, &info, timeout_ns);
    *reached = result == VK_SUCCESS ? value : 0;
    return result == VK_TIMEOUT ? BERTH_OK : vulkan_status(&self->engine, "vkWaitSemaphores", result);
}
