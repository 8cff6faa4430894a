/* Tables: a frame takes them one after another from its own room, which is emptied when that frame's turn comes again.
 */
#include "descriptor/descriptors.h"

static berth_status check_entries(berth_manager *gpu, const berth_table_entry *entries, uint32_t count,
                                  descriptor *all) {
    for (uint32_t index = 0; index < count; index++) {
        const berth_table_entry *entry = &entries[index];
        view_plan plan;
        view_source source;
        if ((entry->view.id != 0) + (entry->sampler.id != 0) + (entry->constants.id != 0) != 1 ||
            space_of_view((uint32_t)entry->view.id) == SPACE_TARGET)
            return REFUSE(callbacks_of(gpu),
                          "cannot create a table: entry %u has to name one view, sampler or buffer of "
                          "constants, and no target",
                          index);
        if (!entry->constants.id && (entry->offset || entry->size))
            return REFUSE(callbacks_of(gpu),
                          "cannot create a table: entry %u has an offset or a size, as only constants do", index);
        if (!entry->constants.id)
            continue;
        berth_view_desc desc = {entry->constants, .use = BERTH_USE_CONSTANT, .offset = entry->offset,
                                .size = entry->size};
        RETURN_IF_FAILED(berth__view_plan(gpu, &desc, false, &plan, &source));
        all[index] =
            (descriptor){plan.resource, plan.offset, plan.size, plan.address, NO_INDEX, BERTH_SLOT_CONSTANTS, false};
    }
    return BERTH_OK;
}

static berth_status create(berth_manager *gpu, descriptor_module *descriptors, const berth_table_entry *entries,
                           uint32_t count, descriptor *all, berth_table *table) {
    uint64_t frame = open_frame_number(gpu);
    uint32_t copy = copy_of_frame(descriptors, frame);
    uint32_t slots = 0;
    if (!frame)
        return REFUSE(callbacks_of(gpu), "cannot create a table: no frame is open");
    if (descriptors->table_frame != frame)
        berth__views_await_moves(gpu, descriptors);
    for (uint32_t index = 0; index < count; index++) {
        if (entries[index].view.id)
            RETURN_IF_FAILED(berth__view_descriptor(gpu, descriptors, entries[index].view, &all[index]));
        else if (entries[index].sampler.id)
            RETURN_IF_FAILED(berth__sampler_descriptor(gpu, descriptors, entries[index].sampler, &all[index]));
        slots += !entries[index].sampler.id;
    }
    if (descriptors->table_frame != frame) {
        device_empty_tables(&gpu->device, copy);
        descriptors->table_frame = frame;
        descriptors->table_entries = 0;
    }
    if (slots > descriptors->sizes.table_entries - descriptors->table_entries)
        return FAIL(callbacks_of(gpu), BERTH_ERROR_FULL,
                    "cannot create a table of %u entries: the frame's tables have %u of %u; raise table_capacity",
                    slots, descriptors->table_entries, descriptors->sizes.table_entries);
    berth_table made = {0, descriptors->sizes.views + descriptors->table_entries};
    berth_status status = device_write_table(&gpu->device, copy, all, count, &made);
    if (status != BERTH_OK)
        return FAIL_STEP(gpu, status, "create", "a table");
    descriptors->table_entries += slots;
    *table = made;
    return BERTH_OK;
}

berth_status berth_table_create(berth_manager *gpu, const berth_table_entry *entries, uint32_t count,
                                berth_table *table) {
    if (table)
        *table = (berth_table){0};
    if (!gpu || !entries || !table)
        return REFUSE_NULL(gpu, "entries or table");
    if (count - 1 >= BERTH_MAX_TABLE_ENTRIES)
        return REFUSE(callbacks_of(gpu), "cannot create a table of %u entries: it has 1 to %d", count,
                      BERTH_MAX_TABLE_ENTRIES);
    descriptor all[BERTH_MAX_TABLE_ENTRIES];
    descriptor_module *descriptors;
    RETURN_IF_FAILED(check_entries(gpu, entries, count, all));
    RETURN_IF_FAILED(enter_descriptors(gpu, "create a table", &descriptors));
    return leave_descriptors(descriptors, create(gpu, descriptors, entries, count, all, table));
}
