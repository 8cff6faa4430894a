/* Tracks command pools and command buffers, and replays their commands to the hazard checker. */
#include "support/vulkan_shim/vulkan_shim_state.h"

typedef struct shim_pool {
    shim_object object;
    uint32_t family;
    LIST(shim_commands *) lists;
} shim_pool;

hazard_resource *shim_name_resource(shim_commands *list, uint64_t handle) {
    shim_resource *resource = shim_find(handle);
    if (!(resource->families >> list->family & 1))
        shim_report(VIOLATION_OWNERSHIP, "%s is CONCURRENT, but not with the %s family", resource->object.name,
                    hazard_queue_name(list->family));
    if (!resource->memory) {
        shim_report(VIOLATION_MEMORY, "a command names %s, which is not bound", resource->object.name);
        list->broken = true;
        return &resource->hazards;
    }
    LIST_ADD(list->named, &resource->object);
    LIST_ADD(list->named, &resource->memory->object);
    return &resource->hazards;
}

void vulkan_shim_pretend(VkCommandBuffer commands, vulkan_shim_access access) {
    static const char command[] = "a pretended draw or dispatch";
    shim_enter();
    shim_commands *list = shim_find(SHIM_KEY(commands));
    VkImageSubresourceRange range = access.subresources;
    range.aspectMask = range.aspectMask ? range.aspectMask : ~0U;
    range.levelCount = range.levelCount ? range.levelCount : VK_REMAINING_MIP_LEVELS;
    range.layerCount = range.layerCount ? range.layerCount : VK_REMAINING_ARRAY_LAYERS;
    hazard_resource *resource =
        shim_name_resource(list, access.image ? SHIM_KEY(access.image) : SHIM_KEY(access.buffer));
    hazard_use use = {{resource, access.offset, access.size ? access.size : VK_WHOLE_SIZE, range},
                      {access.stages, access.accesses},
                      access.layout};
    LIST_ADD(list->steps, (shim_step){STEP_USE, command, use});
    shim_leave(VK_SUCCESS);
}

static bool replay_step(const shim_commands *list, const shim_step *step) {
    hazards *checker = &shim.checker;
    const hazard_barrier *barriers = step->barrier_count ? &list->barriers.items[step->first_barrier] : NULL;
    checker->command = step->command;
    switch (step->kind) {
    case STEP_USE:
        hazards_use(checker, &step->use);
        break;
    case STEP_BARRIERS:
        hazards_barriers(checker, barriers, step->barrier_count);
        break;
    case STEP_SET_EVENT:
        hazards_set_event(checker, &step->event->hazards, barriers, step->barrier_count);
        break;
    case STEP_WAIT_EVENT:
        return hazards_wait_event(checker, &step->event->hazards, barriers, step->barrier_count);
    case STEP_RESET_EVENT:
        hazards_reset_event(checker, &step->event->hazards, step->use.scope.stages);
        break;
    }
    return true;
}

bool shim_replay(shim_commands *list) {
    if (list->broken)
        return false;
    for (size_t index = 0; index < list->named.count; index++) {
        shim_object *object = list->named.items[index];
        if (object->destroyed) {
            shim_report(VIOLATION_LIFETIME, "%s was destroyed before the work that uses it could start", object->name);
            return false;
        }
        object->last_use.serial[shim.checker.queue] = shim.checker.serial;
    }
    bool runnable = true;
    for (size_t index = 0; index < list->steps.count; index++)
        runnable &= replay_step(list, &list->steps.items[index]);
    return runnable;
}

static void clear_commands(shim_object *object) {
    shim_commands *list = (shim_commands *)object;
    free(list->steps.items);
    free(list->barriers.items);
    free(list->named.items);
    *list = (shim_commands){list->object, list->native, list->family, .recording = list->recording + 1};
}

static void finish_pool(shim_object *object) {
    shim_pool *pool = (shim_pool *)object;
    for (size_t index = 0; index < pool->lists.count; index++)
        if (!pool->lists.items[index]->object.destroyed)
            shim_destroy(pool->lists.items[index]->object.handle);
    free(pool->lists.items);
}

static VkResult VKAPI_CALL create_pool(VkDevice device, const VkCommandPoolCreateInfo *info,
                                       const VkAllocationCallbacks *host, VkCommandPool *made) {
    shim_enter();
    VkResult result = shim.driver.CreateCommandPool(device, info, host, made);
    if (result == VK_SUCCESS) {
        shim_pool *pool = shim_add(SHIM_KEY(*made), "command pool", sizeof *pool, finish_pool);
        pool->family = info->queueFamilyIndex;
    }
    return shim_leave(result);
}

static void VKAPI_CALL destroy_pool(VkDevice device, VkCommandPool pool, const VkAllocationCallbacks *host) {
    shim_enter();
    shim_destroy(SHIM_KEY(pool));
    shim.driver.DestroyCommandPool(device, pool, host);
    shim_leave(VK_SUCCESS);
}

static shim_commands *restart(shim_commands *list) {
    shim_expect_idle(&list->object, "reset");
    clear_commands(&list->object);
    return list;
}

static VkResult VKAPI_CALL reset_pool(VkDevice device, VkCommandPool handle, VkCommandPoolResetFlags flags) {
    shim_enter();
    shim_pool *pool = shim_find(SHIM_KEY(handle));
    size_t kept = 0;
    for (size_t index = 0; index < pool->lists.count; index++)
        if (!pool->lists.items[index]->object.destroyed)
            pool->lists.items[kept++] = restart(pool->lists.items[index]);
    pool->lists.count = kept;
    return shim_leave(shim.driver.ResetCommandPool(device, handle, flags));
}

static VkResult VKAPI_CALL allocate_lists(VkDevice device, const VkCommandBufferAllocateInfo *info,
                                          VkCommandBuffer *made) {
    shim_enter();
    shim_pool *pool = shim_find(SHIM_KEY(info->commandPool));
    VkResult result = shim.driver.AllocateCommandBuffers(device, info, made);
    for (uint32_t index = 0; result == VK_SUCCESS && index < info->commandBufferCount; index++) {
        shim_commands *list = shim_add(SHIM_KEY(made[index]), "command buffer", sizeof *list, clear_commands);
        list->native = made[index];
        list->family = pool->family;
        LIST_ADD(pool->lists, list);
    }
    return shim_leave(result);
}

static void VKAPI_CALL free_lists(VkDevice device, VkCommandPool pool, uint32_t count, const VkCommandBuffer *lists) {
    shim_enter();
    for (uint32_t index = 0; index < count; index++)
        shim_destroy(SHIM_KEY(lists[index]));
    shim.driver.FreeCommandBuffers(device, pool, count, lists);
    shim_leave(VK_SUCCESS);
}

static VkResult VKAPI_CALL begin_list(VkCommandBuffer commands, const VkCommandBufferBeginInfo *info) {
    shim_enter();
    restart(shim_find(SHIM_KEY(commands)))->simultaneous = info->flags & VK_COMMAND_BUFFER_USAGE_SIMULTANEOUS_USE_BIT;
    return shim_leave(shim.driver.BeginCommandBuffer(commands, info));
}

static VkResult VKAPI_CALL reset_list(VkCommandBuffer commands, VkCommandBufferResetFlags flags) {
    shim_enter();
    restart(shim_find(SHIM_KEY(commands)));
    return shim_leave(shim.driver.ResetCommandBuffer(commands, flags));
}

const shim_entry shim_command_entries[] = {
    SHIM_ENTRY(CreateCommandPool, create_pool), SHIM_ENTRY(DestroyCommandPool, destroy_pool),
    SHIM_ENTRY(ResetCommandPool, reset_pool),   SHIM_ENTRY(AllocateCommandBuffers, allocate_lists),
    SHIM_ENTRY(FreeCommandBuffers, free_lists), SHIM_ENTRY(BeginCommandBuffer, begin_list),
    SHIM_ENTRY(ResetCommandBuffer, reset_list), {NULL},
};
