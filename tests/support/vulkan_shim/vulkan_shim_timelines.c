/* Implements semaphores, fences, and the host's waits for them. */
#include <inttypes.h>

#include "support/vulkan_shim/vulkan_shim_state.h"

/* Another thread may yet submit what a wait needs, but a test should fail rather than hang. */
#define WAIT_TIMEOUT_NS (30ULL * 1000 * 1000 * 1000)

uint64_t shim_value_of(shim_timeline *timeline) {
    for (; timeline->passed < timeline->signals.count; timeline->passed++) {
        const shim_signal *next = &timeline->signals.items[timeline->passed];
        if (next->serial > shim.complete.serial[next->queue])
            break;
        timeline->value = max_u64(timeline->value, next->value);
    }
    /* The passed signals are removed only once they are over half of the list, so that each signal is moved about
     * once. */
    if (timeline->passed > timeline->signals.count / 2) {
        timeline->signals.count -= timeline->passed;
        memmove(timeline->signals.items, timeline->signals.items + timeline->passed,
                timeline->signals.count * sizeof(shim_signal));
        timeline->passed = 0;
    }
    return timeline->value;
}

const shim_signal *shim_signal_for(shim_timeline *timeline, uint64_t value) {
    size_t low = timeline->passed;
    for (size_t high = timeline->signals.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (timeline->signals.items[middle].value < value)
            low = middle + 1;
        else
            high = middle;
    }
    return low < timeline->signals.count ? &timeline->signals.items[low] : NULL;
}

void shim_promise(shim_timeline *timeline, shim_signal signal) {
    uint64_t last = shim_value_of(timeline);
    if (timeline->signals.count)
        last = max_u64(last, timeline->signals.items[timeline->signals.count - 1].value);
    signal.value = timeline->binary ? timeline->awaited + 1 : signal.value;
    timeline->object.last_use.serial[signal.queue] = signal.serial;
    if (signal.value <= last)
        shim_report(VIOLATION_OTHER, "%s is to be signalled with %" PRIu64 ", but it has or is promised %" PRIu64,
                    timeline->object.name, signal.value, last);
    else
        LIST_ADD(timeline->signals, signal);
}

VkResult shim_pause(uint64_t start, uint64_t timeout) {
    uint64_t waited = berth__clock_ns() - start;
    if (waited >= timeout)
        return VK_TIMEOUT;
    if (waited >= WAIT_TIMEOUT_NS) {
        shim_report(VIOLATION_OTHER, "the host waits for a signal that nothing is going to give");
        return VK_ERROR_DEVICE_LOST;
    }
    shim_leave(VK_SUCCESS);
    berth__thread_pause();
    shim_enter();
    return VK_SUCCESS;
}

static bool poll_advances(void) {
    return shim.settings.advance_every && ++shim.polls % shim.settings.advance_every == 0;
}

typedef struct goal {
    shim_timeline *timeline;
    uint64_t value;
} goal;

static bool is_met(const goal *goals, uint32_t count, bool all) {
    uint32_t met = 0;
    for (uint32_t index = 0; index < count; index++)
        met += shim_value_of(goals[index].timeline) >= goals[index].value;
    return all ? met == count : met > 0;
}

static void run_towards(const goal *goals, uint32_t count, bool all) {
    queue_clock target = {0};
    for (uint32_t index = 0; index < count; index++) {
        shim_timeline *timeline = goals[index].timeline;
        uint64_t value = goals[index].value;
        const shim_signal *signal = shim_value_of(timeline) < value ? shim_signal_for(timeline, value) : NULL;
        if (!signal)
            continue;
        /* Timeline values only rise, so every earlier signal has to run first, whichever queue it is on. */
        for (const shim_signal *one = &timeline->signals.items[timeline->passed]; one <= signal; one++)
            target.serial[one->queue] = max_u64(target.serial[one->queue], one->serial);
        if (!all && shim_run(target))
            return;
    }
    shim_run(target);
}

static VkResult await(const goal *goals, uint32_t count, bool all, uint64_t timeout) {
    if (is_met(goals, count, all))
        return VK_SUCCESS;
    if (!timeout && !poll_advances())
        return VK_TIMEOUT;
    uint64_t start = berth__clock_ns();
    for (;;) {
        run_towards(goals, count, all);
        if (is_met(goals, count, all))
            return VK_SUCCESS;
        VkResult result = shim_pause(start, timeout);
        if (result != VK_SUCCESS)
            return result;
    }
}

static void finish_timeline(shim_object *object) {
    free(((shim_timeline *)object)->signals.items);
}

static VkResult VKAPI_CALL create_semaphore(VkDevice device, const VkSemaphoreCreateInfo *info,
                                            const VkAllocationCallbacks *host, VkSemaphore *made) {
    const VkSemaphoreTypeCreateInfo *type = shim_in_chain(info->pNext, VK_STRUCTURE_TYPE_SEMAPHORE_TYPE_CREATE_INFO);
    shim_enter();
    VkResult result = shim.driver.CreateSemaphore(device, info, host, made);
    if (result == VK_SUCCESS) {
        shim_timeline *timeline = shim_add(SHIM_KEY(*made), "semaphore", sizeof *timeline, finish_timeline);
        timeline->binary = !type || type->semaphoreType == VK_SEMAPHORE_TYPE_BINARY;
        timeline->value = type ? type->initialValue : 0;
    }
    return shim_leave(result);
}

static void VKAPI_CALL destroy_semaphore(VkDevice device, VkSemaphore semaphore, const VkAllocationCallbacks *host) {
    shim_enter();
    shim_destroy(SHIM_KEY(semaphore));
    shim.driver.DestroySemaphore(device, semaphore, host);
    shim_leave(VK_SUCCESS);
}

static VkResult VKAPI_CALL wait_for_semaphores(VkDevice device, const VkSemaphoreWaitInfo *info, uint64_t timeout) {
    goal *goals = allocate_or_exit(info->semaphoreCount, sizeof *goals);
    shim_enter();
    for (uint32_t index = 0; index < info->semaphoreCount; index++)
        goals[index] = (goal){shim_find(SHIM_KEY(info->pSemaphores[index])), info->pValues[index]};
    VkResult result = await(goals, info->semaphoreCount, !(info->flags & VK_SEMAPHORE_WAIT_ANY_BIT), timeout);
    free(goals);
    return shim_leave(result);
}

static VkResult VKAPI_CALL read_semaphore(VkDevice device, VkSemaphore semaphore, uint64_t *value) {
    shim_enter();
    shim_timeline *timeline = shim_find(SHIM_KEY(semaphore));
    await(&(goal){timeline, shim_value_of(timeline) + 1}, 1, true, 0);
    *value = shim_value_of(timeline);
    return shim_leave(VK_SUCCESS);
}

static VkResult VKAPI_CALL signal_semaphore(VkDevice device, const VkSemaphoreSignalInfo *info) {
    shim_enter();
    shim_timeline *timeline = shim_find(SHIM_KEY(info->semaphore));
    uint64_t value = shim_value_of(timeline);
    const shim_signal *next = shim_signal_for(timeline, 0);
    if (info->value <= value || (next && info->value >= next->value))
        shim_report(VIOLATION_OTHER, "the host signals %s out of order", timeline->object.name);
    else
        timeline->value = info->value;
    shim_check_submissions();
    return shim_leave(VK_SUCCESS);
}

static VkResult VKAPI_CALL create_fence(VkDevice device, const VkFenceCreateInfo *info,
                                        const VkAllocationCallbacks *host, VkFence *made) {
    shim_enter();
    VkResult result = shim.driver.CreateFence(device, info, host, made);
    if (result == VK_SUCCESS) {
        shim_timeline *fence = shim_add(SHIM_KEY(*made), "fence", sizeof *fence, finish_timeline);
        fence->binary = true;
        fence->value = (info->flags & VK_FENCE_CREATE_SIGNALED_BIT) != 0;
    }
    return shim_leave(result);
}

static void VKAPI_CALL destroy_fence(VkDevice device, VkFence fence, const VkAllocationCallbacks *host) {
    shim_enter();
    shim_destroy(SHIM_KEY(fence));
    shim.driver.DestroyFence(device, fence, host);
    shim_leave(VK_SUCCESS);
}

static VkResult VKAPI_CALL reset_fences(VkDevice device, uint32_t count, const VkFence *fences) {
    shim_enter();
    for (uint32_t index = 0; index < count; index++) {
        shim_timeline *fence = shim_find(SHIM_KEY(fences[index]));
        shim_expect_idle(&fence->object, "reset");
        fence->awaited = shim_value_of(fence);
    }
    return shim_leave(VK_SUCCESS);
}

static VkResult VKAPI_CALL wait_for_fences(VkDevice device, uint32_t count, const VkFence *fences, VkBool32 all,
                                           uint64_t timeout) {
    goal *goals = allocate_or_exit(count, sizeof *goals);
    shim_enter();
    for (uint32_t index = 0; index < count; index++) {
        shim_timeline *fence = shim_find(SHIM_KEY(fences[index]));
        goals[index] = (goal){fence, fence->awaited + 1};
    }
    VkResult result = await(goals, count, all, timeout);
    free(goals);
    return shim_leave(result);
}

static VkResult VKAPI_CALL read_fence(VkDevice device, VkFence fence) {
    return wait_for_fences(device, 1, &fence, VK_TRUE, 0) == VK_SUCCESS ? VK_SUCCESS : VK_NOT_READY;
}

const shim_entry shim_timeline_entries[] = {
    SHIM_ENTRY(CreateSemaphore, create_semaphore),
    SHIM_ENTRY(DestroySemaphore, destroy_semaphore),
    SHIM_ENTRY(WaitSemaphores, wait_for_semaphores),
    SHIM_ENTRY(GetSemaphoreCounterValue, read_semaphore),
    SHIM_ENTRY(SignalSemaphore, signal_semaphore),
    SHIM_ENTRY(CreateFence, create_fence),
    SHIM_ENTRY(DestroyFence, destroy_fence),
    SHIM_ENTRY(ResetFences, reset_fences),
    SHIM_ENTRY(WaitForFences, wait_for_fences),
    SHIM_ENTRY(GetFenceStatus, read_fence),
    {NULL},
};
