/* The pool of command lists that Berth records into. A list is reused once the GPU has finished it. */
#include "frame/frames.h"

/* Finds the list that was submitted first, if the GPU has finished it, and otherwise adds an empty one. */
static berth_status find_free_list(berth_manager *gpu, berth_queue queue, pooled_list **found) {
    queue_timeline *timeline = &frames_in(gpu)->timelines[queue];
    uint64_t oldest = LIST_IS_TAKEN;
    *found = timeline->lists.items;
    for (uint32_t index = 0; index < timeline->lists.count; index++)
        if (timeline->lists.items[index].busy_until < oldest)
            oldest = (*found = &timeline->lists.items[index])->busy_until;
    berth_status status =
        oldest != LIST_IS_TAKEN ? berth__fence_wait(gpu, (berth_ticket){oldest, queue}, 0) : BERTH_ERROR_TIMEOUT;
    if (status != BERTH_ERROR_TIMEOUT)
        return status;
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &timeline->lists, 1));
    *found = &ARRAY_PUSH(&timeline->lists);
    **found = (pooled_list){0};
    return BERTH_OK;
}

berth_status berth__list_open(berth_manager *gpu, berth_queue queue, void **list) {
    assert(lock_is_held(&frames_in(gpu)->submit_lock));
    pooled_list *taken;
    RETURN_IF_FAILED(find_free_list(gpu, queue, &taken));
    berth_status status = device_open_list(&gpu->device, queue, &taken->list);
    if (status != BERTH_OK)
        return FAIL_STEP(gpu, status, "begin commands for", queue_name(queue));
    taken->busy_until = LIST_IS_TAKEN;
    *list = taken->list.native;
    return BERTH_OK;
}

berth_status berth__list_close(berth_manager *gpu, berth_queue queue, void *list) {
    pooled_list *taken = frames_in(gpu)->timelines[queue].lists.items;
    while (taken->list.native != list)
        taken++;
    berth_status status = device_close_list(&gpu->device, &taken->list);
    if (status == BERTH_OK)
        return status;
    berth__lists_conclude(gpu, queue, 0);
    return FAIL_STEP(gpu, status, "end commands for", queue_name(queue));
}

void berth__lists_conclude(berth_manager *gpu, berth_queue queue, uint64_t value) {
    queue_timeline *timeline = &frames_in(gpu)->timelines[queue];
    for (uint32_t index = 0; index < timeline->lists.count; index++) {
        pooled_list *taken = &timeline->lists.items[index];
        if (taken->busy_until != LIST_IS_TAKEN)
            continue;
        taken->busy_until = value;
        if (!value) /* a discarded list may still be open, so it cannot be reused */
            gpu->device.driver->ops->destroy_list(gpu->device.driver, &taken->list);
    }
}
