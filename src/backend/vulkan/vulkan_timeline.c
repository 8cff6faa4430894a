/* Submits to queues (vkQueueSubmit) and waits for them, with one timeline semaphore for each queue. */
#include "backend/vulkan/vulkan_backend.h"

berth_status berth__vulkan_open_timeline(backend *self, berth_queue queue) {
    vulkan_backend *vulkan = vulkan_of(self);
    if (vulkan->timelines[queue])
        return BERTH_OK;
    VkSemaphoreTypeCreateInfo type = {.sType = VK_STRUCTURE_TYPE_SEMAPHORE_TYPE_CREATE_INFO,
                                      .semaphoreType = VK_SEMAPHORE_TYPE_TIMELINE};
    VkSemaphoreCreateInfo info = {.sType = VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO, .pNext = &type};
    VkSemaphore semaphore;
    RETURN_IF_FAILED(VULKAN_CREATE(vulkan, Semaphore, &info, &semaphore));
    vulkan->timelines[queue] = semaphore;
    return BERTH_OK;
}

berth_status berth__vulkan_submit(backend *self, const berth_submission *submission, const void *extras) {
    vulkan_backend *vulkan = vulkan_of(self);
    berth_queue queue = submission->signal.queue;
    assert(submission->wait_count <= BERTH_QUEUE_COUNT);
    berth_vulkan_semaphores binary = extras ? *(const berth_vulkan_semaphores *)extras : (berth_vulkan_semaphores){0};
    /* The engine's binary semaphore, if there is one, comes first. Vulkan ignores the value of a binary semaphore. */
    VkSemaphore waits[1 + BERTH_QUEUE_COUNT] = {binary.wait};
    uint64_t values[1 + BERTH_QUEUE_COUNT] = {0};
    VkPipelineStageFlags stages[1 + BERTH_QUEUE_COUNT] = {binary.wait_stages};
    uint32_t count = binary.wait != VK_NULL_HANDLE;
    for (uint32_t index = 0; index < submission->wait_count; index++) {
        waits[count] = vulkan->timelines[submission->waits[index].queue];
        values[count] = submission->waits[index].value;
        stages[count++] = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    }
    VkTimelineSemaphoreSubmitInfo timeline_info = {.sType = VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO,
                                                   .waitSemaphoreValueCount = count,
                                                   .pWaitSemaphoreValues = values,
                                                   .signalSemaphoreValueCount = binary.signal ? 2 : 1,
                                                   .pSignalSemaphoreValues = (uint64_t[]){submission->signal.value, 0}};
    VkSubmitInfo info = {.sType = VK_STRUCTURE_TYPE_SUBMIT_INFO,
                         .pNext = &timeline_info,
                         .waitSemaphoreCount = count,
                         .pWaitSemaphores = waits,
                         .pWaitDstStageMask = stages,
                         .commandBufferCount = submission->list_count,
                         .pCommandBuffers = submission->lists,
                         .signalSemaphoreCount = timeline_info.signalSemaphoreValueCount,
                         .pSignalSemaphores = (VkSemaphore[]){vulkan->timelines[queue], binary.signal}};
    lock_queue(self, queue);
    berth_status status = VULKAN_CALL(vulkan, QueueSubmit, vulkan->queues[queue].queue, 1, &info, VK_NULL_HANDLE);
    unlock_queue(self, queue);
    return status;
}

berth_status berth__vulkan_await(backend *self, berth_queue queue, uint64_t value, uint64_t timeout_ns,
                                 uint64_t *reached) {
    vulkan_backend *vulkan = vulkan_of(self);
    VkSemaphoreWaitInfo info = {.sType = VK_STRUCTURE_TYPE_SEMAPHORE_WAIT_INFO,
                                .semaphoreCount = 1,
                                .pSemaphores = &vulkan->timelines[queue],
                                .pValues = &value};
    VkResult result = vulkan->vk.WaitSemaphores(vulkan->device, &info, timeout_ns);
    *reached = result == VK_SUCCESS ? value : 0;
    return result == VK_TIMEOUT ? BERTH_OK : vulkan_status(&self->callbacks, "vkWaitSemaphores", result);
}
