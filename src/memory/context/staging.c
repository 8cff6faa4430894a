#include "memory/context/staging.h"

#include "memory/context/context.h"

void berth_staging_drop(berth_manager *gpu, staging_buffer *staging) {
    device_destroy(&gpu->device, OBJECT_BUFFER, staging->native);
    if (staging->home)
        berth_ledger_return(&gpu->books, staging->home, true);
    *staging = (staging_buffer){0};
}

static berth_status find_block(berth_manager *gpu, berth_intent intent, const blueprint *plan, block **home) {
    const route *way = &gpu->routes.routes[intent];
    block_wish wish = {.order = {.size = plan->needs.size, .alignment = 1, .resource = plan},
                       .wanted = plan->needs.size,
                       .group = GROUP_HOST,
                       .dedicated = true};
    berth_status status = BERTH_ERROR_OUT_OF_DEVICE_MEMORY;
    for (uint32_t step = 0; step < way->count && status == BERTH_ERROR_OUT_OF_DEVICE_MEMORY; step++) {
        wish.order.type = way->types[step];
        if (plan->needs.type_mask >> wish.order.type & 1)
            status = berth_ledger_acquire(&gpu->books, &wish, home);
    }
    return status;
}

berth_status berth_staging_make(berth_manager *gpu, berth_intent intent, uint64_t size, staging_buffer *staging) {
    blueprint plan = {.buffer = &(berth_buffer_desc){.size = size}};
    *staging = (staging_buffer){.size = size};
    berth_status status = device_describe(&gpu->device, &plan);
    if (status == BERTH_OK)
        status = find_block(gpu, intent, &plan, &staging->home);
    if (status == BERTH_OK)
        status = device_bind(&gpu->device, &plan, &staging->home->native, 0);
    if (status == BERTH_OK)
        status = berth_ledger_map(&gpu->books, staging->home);
    staging->native = plan.native;
    if (status == BERTH_OK)
        staging->bytes = load_pointer(&staging->home->mapped);
    else
        berth_staging_drop(gpu, staging);
    return status;
}
