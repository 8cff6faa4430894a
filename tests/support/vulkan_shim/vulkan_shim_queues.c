/* Holds submissions back. Each is checked as early as its waits allow, and run as late as the host allows. */
#include "support/vulkan_shim/vulkan_shim_state.h"

typedef struct held_wait {
    shim_timeline *timeline;
    uint64_t value;
    VkPipelineStageFlags stages;
} held_wait;

typedef struct held_list {
    shim_commands *list;
    uint64_t recording;
    bool runnable;
} held_list;

typedef struct shim_submission {
    uint64_t arrival;    /* counts the submissions of all queues */
    queue_clock follows; /* set when it is checked: this submission and all that must end before it */
    LIST(held_wait) waits;
    LIST(held_list) lists;
} shim_submission;

static uint32_t family_of(VkQueue queue) {
    uint32_t family = 0;
    while (family < BERTH_QUEUE_COPY && shim.queues[family].native != queue)
        family++;
    return family;
}

static shim_submission *held_at(uint32_t queue, uint64_t serial) {
    const shim_queue *line = &shim.queues[queue];
    return line->held.items[line->held.count - 1 - (shim.submitted.serial[queue] - serial)];
}

static uint64_t last_checked(uint32_t queue) {
    return shim.queues[queue].follows.serial[queue];
}

static void join(queue_clock *clock, queue_clock other) {
    for (uint32_t queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        clock->serial[queue] = max_u64(clock->serial[queue], other.serial[queue]);
}

/* Finds the submissions that a wait is ordered after. Returns false if they are not known yet. */
static bool resolve(const held_wait *wait, queue_clock *signalled) {
    *signalled = (queue_clock){0};
    if (wait->timeline->object.destroyed || shim_value_of(wait->timeline) >= wait->value)
        return true;
    const shim_signal *signal = shim_signal_for(wait->timeline, wait->value);
    if (!signal || signal->serial > last_checked(signal->queue))
        return false;
    *signalled = held_at(signal->queue, signal->serial)->follows;
    return true;
}

static bool check_next(uint32_t queue) {
    uint64_t serial = last_checked(queue) + 1;
    if (serial > shim.submitted.serial[queue])
        return false;
    shim_submission *work = held_at(queue, serial);
    queue_clock signalled;
    for (size_t index = 0; index < work->waits.count; index++)
        if (!resolve(&work->waits.items[index], &signalled))
            return false;
    queue_clock *follows = &shim.queues[queue].follows;
    shim.checker.queue = queue;
    shim.checker.serial = serial;
    for (size_t index = 0; index < work->waits.count; index++) {
        resolve(&work->waits.items[index], &signalled);
        hazards_wait_semaphore(&shim.checker, signalled, work->waits.items[index].stages);
        join(follows, signalled);
    }
    follows->serial[queue] = serial;
    work->follows = *follows;
    for (size_t index = 0; index < work->lists.count; index++) {
        held_list *held = &work->lists.items[index];
        held->runnable = held->recording == held->list->recording && shim_replay(held->list);
    }
    return true;
}

void shim_check_submissions(void) {
    for (bool progress = true; progress;) {
        progress = false;
        for (uint32_t queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
            progress |= check_next(queue);
    }
}

static void free_submission(shim_submission *work) {
    free(work->waits.items);
    free(work->lists.items);
    free(work);
}

static bool may_start(uint32_t queue, const shim_submission *work) {
    for (uint32_t other = 0; other < BERTH_QUEUE_COUNT; other++)
        if (other != queue && work->follows.serial[other] > shim.complete.serial[other])
            return false;
    return true;
}

/* Among the submissions that could start, picks the newest: it is the likeliest to show a missing wait. */
static uint32_t choose_queue(queue_clock target) {
    uint32_t chosen = BERTH_QUEUE_COUNT;
    uint64_t latest = 0;
    for (uint32_t queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        if (shim.complete.serial[queue] >= target.serial[queue])
            continue;
        const shim_submission *work = held_at(queue, shim.complete.serial[queue] + 1);
        if (work->arrival > latest && may_start(queue, work)) {
            latest = work->arrival;
            chosen = queue;
        }
    }
    return chosen;
}

static void run_on_driver(VkQueue queue, const shim_submission *work) {
    for (size_t index = 0; index < work->lists.count; index++) {
        const held_list *held = &work->lists.items[index];
        VkSubmitInfo info = {VK_STRUCTURE_TYPE_SUBMIT_INFO, .commandBufferCount = 1,
                             .pCommandBuffers = &held->list->native};
        if (held->runnable && held->recording == held->list->recording &&
            (shim.driver.QueueSubmit(queue, 1, &info, VK_NULL_HANDLE) != VK_SUCCESS ||
             shim.driver.QueueWaitIdle(queue) != VK_SUCCESS))
            shim_report(VIOLATION_OTHER, "the driver failed to run %s", held->list->object.name);
    }
}

static void release_complete(uint32_t queue) {
    shim_queue *line = &shim.queues[queue];
    size_t left = (size_t)(shim.submitted.serial[queue] - shim.complete.serial[queue]);
    size_t done = line->held.count - left;
    for (size_t index = 0; index < done; index++)
        free_submission(line->held.items[index]);
    for (size_t index = 0; done && index < left; index++)
        line->held.items[index] = line->held.items[done + index];
    line->held.count = left;
}

bool shim_run(queue_clock target) {
    bool all = true;
    queue_clock needed = {0};
    for (uint32_t queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        uint64_t serial = min_u64(target.serial[queue], last_checked(queue));
        all &= serial == target.serial[queue];
        if (serial > shim.complete.serial[queue])
            join(&needed, held_at(queue, serial)->follows);
    }
    for (uint32_t queue; (queue = choose_queue(needed)) < BERTH_QUEUE_COUNT;)
        run_on_driver(shim.queues[queue].native, held_at(queue, ++shim.complete.serial[queue]));
    for (uint32_t queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        release_complete(queue);
    hazards_forget(&shim.checker, shim.complete);
    return all;
}

void shim_finish_queues(void) {
    shim.complete = shim.submitted;
    for (uint32_t queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        release_complete(queue);
        free(shim.queues[queue].held.items);
    }
}

static void hold_waits(shim_submission *work, uint32_t queue, const VkSubmitInfo *info, const uint64_t *values) {
    for (uint32_t index = 0; index < info->waitSemaphoreCount; index++) {
        shim_timeline *timeline = shim_find(SHIM_KEY(info->pWaitSemaphores[index]));
        held_wait wait = {timeline, timeline->binary || !values ? ++timeline->awaited : values[index],
                          info->pWaitDstStageMask[index]};
        timeline->object.last_use.serial[queue] = shim.submitted.serial[queue] + 1;
        if (!shim.settings.drop_waits)
            LIST_ADD(work->waits, wait);
    }
}

static void hold_lists(shim_submission *work, uint32_t queue, const VkSubmitInfo *info) {
    for (uint32_t index = 0; index < info->commandBufferCount; index++) {
        shim_commands *list = shim_find(SHIM_KEY(info->pCommandBuffers[index]));
        if (!list->simultaneous)
            shim_expect_idle(&list->object, "submitted again");
        list->object.last_use.serial[queue] = shim.submitted.serial[queue] + 1;
        LIST_ADD(work->lists, (held_list){list, list->recording});
    }
}

static void hold(uint32_t queue, const VkSubmitInfo *info) {
    const VkTimelineSemaphoreSubmitInfo *times =
        shim_in_chain(info->pNext, VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO);
    bool has_waits = times && times->waitSemaphoreValueCount == info->waitSemaphoreCount;
    bool has_signals = times && times->signalSemaphoreValueCount == info->signalSemaphoreCount;
    shim_submission *work = allocate_or_exit(1, sizeof *work);
    work->arrival = ++shim.arrivals;
    hold_waits(work, queue, info, has_waits ? times->pWaitSemaphoreValues : NULL);
    hold_lists(work, queue, info);
    LIST_ADD(shim.queues[queue].held, work);
    uint64_t serial = ++shim.submitted.serial[queue];
    for (uint32_t index = 0; index < info->signalSemaphoreCount; index++)
        shim_promise(shim_find(SHIM_KEY(info->pSignalSemaphores[index])),
                     (shim_signal){has_signals ? times->pSignalSemaphoreValues[index] : 0, queue, serial});
}

static VkResult VKAPI_CALL submit(VkQueue handle, uint32_t count, const VkSubmitInfo *infos, VkFence fence) {
    uint32_t queue = family_of(handle);
    shim_enter();
    for (uint32_t index = 0; index < count; index++)
        hold(queue, &infos[index]);
    if (fence && !count)
        hold(queue, &(VkSubmitInfo){VK_STRUCTURE_TYPE_SUBMIT_INFO});
    if (fence)
        shim_promise(shim_find(SHIM_KEY(fence)), (shim_signal){0, queue, shim.submitted.serial[queue]});
    shim_check_submissions();
    return shim_leave(VK_SUCCESS);
}

static VkResult run_to_end(queue_clock target) {
    uint64_t start = berth__clock_ns();
    VkResult result = VK_SUCCESS;
    while (result == VK_SUCCESS && !shim_run(target))
        result = shim_pause(start, UINT64_MAX);
    return result;
}

static VkResult VKAPI_CALL wait_for_queue(VkQueue handle) {
    shim_enter();
    queue_clock target = {0};
    target.serial[family_of(handle)] = shim.submitted.serial[family_of(handle)];
    return shim_leave(run_to_end(target));
}

static VkResult VKAPI_CALL wait_for_device(VkDevice device) {
    shim_enter();
    return shim_leave(run_to_end(shim.submitted));
}

const shim_entry shim_queue_entries[] = {
    SHIM_ENTRY(QueueSubmit, submit),
    SHIM_ENTRY(QueueWaitIdle, wait_for_queue),
    SHIM_ENTRY(DeviceWaitIdle, wait_for_device),
    {NULL},
};
