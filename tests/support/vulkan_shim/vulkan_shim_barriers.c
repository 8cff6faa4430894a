/* Notes barriers and events for the hazard checker. */
#include "support/vulkan_shim/vulkan_shim_state.h"

/* The original and the synchronization2 barriers name their fields alike, but only synchronization2 barriers have
 * stages. */
#define SCOPES(one, from_stages, to_stages) \
    .from = {from_stages, (one)->srcAccessMask}, .to = {to_stages, (one)->dstAccessMask}
#define FAMILIES(one) .from_family = (one)->srcQueueFamilyIndex, .to_family = (one)->dstQueueFamilyIndex
#define BUFFER_FIELDS(list, one) \
    .region = {shim_name_resource(list, SHIM_KEY((one)->buffer)), (one)->offset, (one)->size}, FAMILIES(one)
#define IMAGE_FIELDS(list, one)                                                                            \
    .region = {shim_name_resource(list, SHIM_KEY((one)->image)), .subresources = (one)->subresourceRange}, \
    .old_layout = (one)->oldLayout, .new_layout = (one)->newLayout, FAMILIES(one)

static void note_barrier(shim_commands *list, hazard_barrier barrier) {
    LIST_ADD(list->barriers, barrier);
}

static void finish_step(shim_commands *list, shim_step step) {
    step.barrier_count = list->barriers.count - step.first_barrier;
    LIST_ADD(list->steps, step);
}

static void VKAPI_CALL pipeline_barrier(VkCommandBuffer commands, VkPipelineStageFlags from, VkPipelineStageFlags to,
                                        VkDependencyFlags flags, uint32_t global_count, const VkMemoryBarrier *globals,
                                        uint32_t buffer_count, const VkBufferMemoryBarrier *buffers,
                                        uint32_t image_count, const VkImageMemoryBarrier *images) {
    shim_enter();
    shim_commands *list = shim_find(SHIM_KEY(commands));
    shim_step step = {STEP_BARRIERS, "vkCmdPipelineBarrier", .first_barrier = list->barriers.count};
    if (!global_count && !buffer_count && !image_count)
        note_barrier(list, (hazard_barrier){.from = {from}, .to = {to}});
    for (uint32_t index = 0; index < global_count; index++)
        note_barrier(list, (hazard_barrier){SCOPES(&globals[index], from, to)});
    for (uint32_t index = 0; index < buffer_count; index++)
        note_barrier(list, (hazard_barrier){BUFFER_FIELDS(list, &buffers[index]), SCOPES(&buffers[index], from, to)});
    for (uint32_t index = 0; index < image_count; index++)
        note_barrier(list, (hazard_barrier){IMAGE_FIELDS(list, &images[index]), SCOPES(&images[index], from, to)});
    finish_step(list, step);
    shim.counts.barrier_calls++;
    shim.counts.barriers += global_count + buffer_count + image_count;
    shim_leave(VK_SUCCESS);
    shim.driver.CmdPipelineBarrier(commands, from, to, flags, global_count, globals, buffer_count, buffers, image_count,
                                   images);
}

static shim_event *name_event(shim_commands *list, VkEvent handle) {
    shim_event *event = shim_find(SHIM_KEY(handle));
    LIST_ADD(list->named, &event->object);
    return event;
}

#define OWN_SCOPES(one) SCOPES(one, (one)->srcStageMask, (one)->dstStageMask)

static void note_dependency(VkCommandBuffer commands, step_kind kind, const char *command, VkEvent event,
                            const VkDependencyInfo *info) {
    const VkBufferMemoryBarrier2 *buffers = info->pBufferMemoryBarriers;
    const VkImageMemoryBarrier2 *images = info->pImageMemoryBarriers;
    shim_enter();
    shim_commands *list = shim_find(SHIM_KEY(commands));
    shim_step step = {kind, command, .event = event ? name_event(list, event) : NULL, list->barriers.count};
    for (uint32_t index = 0; index < info->memoryBarrierCount; index++)
        note_barrier(list, (hazard_barrier){OWN_SCOPES(&info->pMemoryBarriers[index])});
    for (uint32_t index = 0; index < info->bufferMemoryBarrierCount; index++)
        note_barrier(list, (hazard_barrier){BUFFER_FIELDS(list, &buffers[index]), OWN_SCOPES(&buffers[index])});
    for (uint32_t index = 0; index < info->imageMemoryBarrierCount; index++)
        note_barrier(list, (hazard_barrier){IMAGE_FIELDS(list, &images[index]), OWN_SCOPES(&images[index])});
    finish_step(list, step);
    if (kind != STEP_WAIT_EVENT) {
        shim.counts.barrier_calls++;
        shim.counts.split_barrier_calls += kind == STEP_SET_EVENT;
        shim.counts.barriers += list->barriers.count - step.first_barrier;
    }
    shim_leave(VK_SUCCESS);
}

static void VKAPI_CALL pipeline_barrier_2(VkCommandBuffer commands, const VkDependencyInfo *info) {
    note_dependency(commands, STEP_BARRIERS, "vkCmdPipelineBarrier2", VK_NULL_HANDLE, info);
    shim.driver.CmdPipelineBarrier2(commands, info);
}

static void VKAPI_CALL record_set(VkCommandBuffer commands, VkEvent event, const VkDependencyInfo *info) {
    note_dependency(commands, STEP_SET_EVENT, "vkCmdSetEvent2", event, info);
    shim.driver.CmdSetEvent2(commands, event, info);
}

static void VKAPI_CALL record_waits(VkCommandBuffer commands, uint32_t count, const VkEvent *events,
                                    const VkDependencyInfo *infos) {
    for (uint32_t index = 0; index < count; index++)
        note_dependency(commands, STEP_WAIT_EVENT, "vkCmdWaitEvents2", events[index], &infos[index]);
    shim.driver.CmdWaitEvents2(commands, count, events, infos);
}

static void VKAPI_CALL record_reset(VkCommandBuffer commands, VkEvent event, VkPipelineStageFlags2 stages) {
    shim_enter();
    shim_commands *list = shim_find(SHIM_KEY(commands));
    shim_step step = {STEP_RESET_EVENT, "vkCmdResetEvent2", {.scope = {stages}}, name_event(list, event)};
    LIST_ADD(list->steps, step);
    shim_leave(VK_SUCCESS);
    shim.driver.CmdResetEvent2(commands, event, stages);
}

static VkResult VKAPI_CALL create_event(VkDevice device, const VkEventCreateInfo *info,
                                        const VkAllocationCallbacks *host, VkEvent *made) {
    shim_enter();
    VkResult result = shim.driver.CreateEvent(device, info, host, made);
    if (result == VK_SUCCESS)
        shim_add(SHIM_KEY(*made), "event", sizeof(shim_event), NULL);
    return shim_leave(result);
}

static void VKAPI_CALL destroy_event(VkDevice device, VkEvent event, const VkAllocationCallbacks *host) {
    shim_enter();
    shim_destroy(SHIM_KEY(event));
    shim.driver.DestroyEvent(device, event, host);
    shim_leave(VK_SUCCESS);
}

static void change_on_host(VkEvent handle, bool set) {
    shim_event *event = shim_find(SHIM_KEY(handle));
    shim_expect_idle(&event->object, set ? "set" : "reset");
    event->hazards.set = set;
    event->hazards.token = 0;
}

static VkResult VKAPI_CALL set_event(VkDevice device, VkEvent event) {
    shim_enter();
    change_on_host(event, true);
    return shim_leave(shim.driver.SetEvent(device, event));
}

static VkResult VKAPI_CALL reset_event(VkDevice device, VkEvent event) {
    shim_enter();
    change_on_host(event, false);
    return shim_leave(shim.driver.ResetEvent(device, event));
}

const shim_entry shim_barrier_entries[] = {
    SHIM_ENTRY(CmdPipelineBarrier, pipeline_barrier),
    SHIM_ENTRY(CmdPipelineBarrier2, pipeline_barrier_2),
    SHIM_ENTRY(CmdSetEvent2, record_set),
    SHIM_ENTRY(CmdWaitEvents2, record_waits),
    SHIM_ENTRY(CmdResetEvent2, record_reset),
    SHIM_ENTRY(CreateEvent, create_event),
    SHIM_ENTRY(DestroyEvent, destroy_event),
    SHIM_ENTRY(SetEvent, set_event),
    SHIM_ENTRY(ResetEvent, reset_event),
    {NULL},
};
