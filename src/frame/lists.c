/* Berth's own command lists, each used again once the GPU has passed it. */
#include "frame/frames.h"

static berth_status find_free_list(berth_manager *gpu, berth_queue queue, pooled_list **found) {
    timeline *line = &frames_in(gpu)->timelines[queue];
    uint64_t soonest = LIST_IS_TAKEN;
    *found = line->lists.items;
    for (uint32_t index = 0; index < line->lists.count; index++)
        if (line->lists.items[index].busy_until < soonest)
            soonest = (*found = &line->lists.items[index])->busy_until;
    berth_status status =
        soonest != LIST_IS_TAKEN ? berth__fence_wait(gpu, (berth_ticket){soonest, queue}, 0) : BERTH_ERROR_TIMEOUT;
    if (status != BERTH_ERROR_TIMEOUT)
        return status;
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &line->lists, 1));
    *found = &ARRAY_PUSH(&line->lists);
    **found = (pooled_list){0};
    return BERTH_OK;
}

berth_status berth__list_open(berth_manager *gpu, berth_queue queue, void **list) {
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
    return status == BERTH_OK ? status : FAIL_STEP(gpu, status, "end commands for", queue_name(queue));
}

void berth__lists_conclude(berth_manager *gpu, berth_queue queue, uint64_t value) {
    timeline *line = &frames_in(gpu)->timelines[queue];
    for (uint32_t index = 0; index < line->lists.count; index++) {
        pooled_list *taken = &line->lists.items[index];
        if (taken->busy_until != LIST_IS_TAKEN)
            continue;
        taken->busy_until = value;
        if (!value) /* it may be left open */
            gpu->device.driver->ops->destroy_list(gpu->device.driver, &taken->list);
    }
}
