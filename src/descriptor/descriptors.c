/* Making and ending the descriptor layer's state, and freeing what complete frames gave up. */
#include "descriptor/descriptors.h"

#define DEFAULT_CAPACITY 16384
#define MAX_CAPACITY (1U << 26)

static uint64_t page_count(const slot_table *table) {
    return divide_up(table->capacity, PAGE_VIEWS);
}

void berth__slot_empty(berth_manager *gpu, descriptor_module *descriptors, slot_space space, uint32_t index) {
    descriptors->spaces[space].slots[index] -= SLOT_IS_FILLED;
    if (space == SPACE_SAMPLER) {
        device_destroy_view(&gpu->device, &descriptors->samplers.items[index].made);
        return;
    }
    view_entry *view = view_at(descriptors, space == SPACE_TARGET ? index | TARGET_BIT : index);
    device_destroy_view(&gpu->device, &view->made);
    view->stale_copies = 0;
}

static void free_slots(berth_manager *gpu, descriptor_module *descriptors, slot_space space, uint64_t frame) {
    slot_table *table = &descriptors->spaces[space];
    uint64_t end = frame == ALL_FRAMES ? table->tail : table->frame_ends[frame % RETIRING_FRAMES];
    for (; table->free_end < end; table->free_end++)
        if (slot_is_filled(table, table->ring[table->free_end & table->ring_mask]))
            berth__slot_empty(gpu, descriptors, space, table->ring[table->free_end & table->ring_mask]);
}

static void collect(berth_manager *gpu, uint64_t frame) {
    descriptor_module *descriptors = descriptors_in(gpu);
    lock_acquire(&descriptors->mutex);
    for (slot_space space = 0; space < SPACE_COUNT; space++)
        free_slots(gpu, descriptors, space, frame);
    uint32_t count = 0;
    for (; count < descriptors->replaced.count && descriptors->replaced.items[count].frame <= frame; count++)
        device_destroy_view(&gpu->device, &descriptors->replaced.items[count].made);
    ARRAY_DROP_FIRST(&descriptors->replaced, count);
    lock_release(&descriptors->mutex);
}

static void free_state(berth_manager *gpu, descriptor_module *descriptors) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    for (slot_space space = 0; space < SPACE_COUNT; space++) {
        slot_table *table = &descriptors->spaces[space];
        for (uint32_t index = 0; index < table->touched; index++)
            if (slot_is_filled(table, index))
                berth__slot_empty(gpu, descriptors, space, index);
        view_entry **pages = space < SPACE_SAMPLER ? descriptors->pages[space] : NULL;
        for (uint64_t page = 0; pages && page < page_count(table); page++)
            berth__host_free(callbacks, pages[page], PAGE_VIEWS * sizeof(view_entry));
        berth__host_free(callbacks, pages, page_count(table) * sizeof(view_entry *));
        slots_finish(table, callbacks);
    }
    gpu->device.driver->ops->close_descriptors(gpu->device.driver);
    ARRAY_FREE(callbacks, &descriptors->samplers);
    ARRAY_FREE(callbacks, &descriptors->replaced);
    berth__lock_finish(&descriptors->mutex);
}

static void finish(berth_manager *gpu) {
    collect(gpu, ALL_FRAMES);
    free_state(gpu, descriptors_in(gpu));
}

/* `limit` is the device's, where 0 is none. */
static uint32_t within_limit(const berth_manager *gpu, uint32_t usual, uint32_t limit, const char *what) {
    if (!limit || limit >= usual)
        return usual;
    berth__log_message(callbacks_of(gpu), BERTH_SEVERITY_WARNING, "the device has room for %u %s, not the usual %u",
                       limit, what, usual);
    return limit;
}

static berth_status fill_state(berth_manager *gpu, descriptor_module *descriptors) {
    const backend *driver = gpu->device.driver;
    const berth_config *config = &driver->config;
    descriptors->sizes = (descriptor_sizes){
        .views = config->view_capacity ? config->view_capacity
                                       : within_limit(gpu, DEFAULT_CAPACITY, driver->max_views, "views"),
        .samplers = within_limit(gpu, BERTH_MAX_SAMPLERS, driver->max_samplers, "samplers"),
        .table_entries = config->table_capacity ? config->table_capacity : DEFAULT_CAPACITY,
        .copies = frames_in_flight(gpu)};
    if (driver->max_views && descriptors->sizes.views > driver->max_views)
        return FAIL(callbacks_of(gpu), BERTH_ERROR_LIMIT, "the device's bindless set allows a view_capacity of %u",
                    driver->max_views);
    if (descriptors->sizes.views > MAX_CAPACITY || descriptors->sizes.table_entries > MAX_CAPACITY)
        return FAIL(callbacks_of(gpu), BERTH_ERROR_LIMIT, "view_capacity and table_capacity are each at most %u",
                    MAX_CAPACITY);
    const uint32_t capacities[SPACE_COUNT] = {descriptors->sizes.views, BERTH_MAX_TARGET_VIEWS,
                                              descriptors->sizes.samplers};
    for (slot_space space = 0; space < SPACE_COUNT; space++)
        RETURN_IF_FAILED(slots_init(&descriptors->spaces[space], callbacks_of(gpu), capacities[space],
                                    first_generation_of(&gpu->handles, HANDLES_OF_SLOTS + space)));
    for (slot_space space = 0; space < SPACE_SAMPLER; space++) {
        descriptors->pages[space] = berth__host_allocate_zeroed(
            callbacks_of(gpu), page_count(&descriptors->spaces[space]) * sizeof(view_entry *), _Alignof(view_entry *));
        if (!descriptors->pages[space])
            return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    }
    berth_status status = device_open_descriptors(&gpu->device, descriptors->sizes);
    if (status != BERTH_OK)
        return FAIL(callbacks_of(gpu), status, "cannot create the heaps for %u views and %u table entries: %s",
                    descriptors->sizes.views, descriptors->sizes.table_entries, berth_status_text(status));
    return BERTH_OK;
}

static bool are_in_use(const berth_manager *gpu) {
    descriptor_module *descriptors = descriptors_in(gpu);
    uint64_t frame = open_frame_number(gpu);
    lock_acquire(&descriptors->mutex);
    bool are = frame && (descriptors->shown_frame == frame || descriptors->table_frame == frame);
    lock_release(&descriptors->mutex);
    return are;
}

static berth_status init(berth_manager *gpu, module_base *state) {
    descriptor_module *descriptors = (descriptor_module *)state;
    descriptors->first_listed = NO_VIEW;
    berth__lock_init(&descriptors->mutex, RANK_DESCRIPTORS);
    berth_status status = fill_state(gpu, descriptors);
    if (status != BERTH_OK)
        free_state(gpu, descriptors);
    return status;
}

berth_status berth__descriptors_make(berth_manager *gpu, const char *step, descriptor_module **descriptors) {
    static const module_hooks hooks = {MODULE_DESCRIPTORS,
                                       sizeof(descriptor_module),
                                       .init = init,
                                       .finish = finish,
                                       .forget_views = berth__views_forget,
                                       .move_views = berth__views_follow,
                                       .views_are_in_use = are_in_use,
                                       .frame_complete = collect};
    frame_module *frames;
    RETURN_IF_FAILED(berth__frames_of(gpu, step, &frames));
    berth_status status = berth__module_open(gpu, &hooks);
    *descriptors = descriptors_in(gpu);
    return status;
}

descriptor berth__descriptor_of_view(berth_manager *gpu, berth_view view) {
    descriptor_module *descriptors;
    descriptor found = {0};
    if (enter_descriptors(gpu, "give a view", &descriptors) == BERTH_OK)
        leave_descriptors(descriptors, berth__view_descriptor(gpu, descriptors, view, &found));
    return found;
}

descriptor berth__descriptor_of_sampler(berth_manager *gpu, berth_sampler sampler) {
    descriptor_module *descriptors;
    descriptor found = {0};
    if (enter_descriptors(gpu, "give a sampler", &descriptors) == BERTH_OK)
        leave_descriptors(descriptors, berth__sampler_descriptor(gpu, descriptors, sampler, &found));
    return found;
}
