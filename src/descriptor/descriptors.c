/* Making and ending the descriptor layer's state, and freeing what complete frames gave up. */
#include "descriptor/descriptors.h"

#define USUAL_CAPACITY 16384
#define MOST_CAPACITY (1U << 26)

static uint64_t page_count(const slot_table *table) {
    return divide_up(table->capacity, PAGE_VIEWS);
}

void berth_slot_empty(berth_manager *gpu, descriptors *self, slot_space space, uint32_t index) {
    self->spaces[space].slots[index] -= SLOT_IS_FILLED;
    if (space == SPACE_SAMPLER) {
        device_destroy_view(&gpu->device, &self->samplers.items[index].made);
        return;
    }
    view_record *view = view_at(self, space == SPACE_TARGET ? index | TARGET_BIT : index);
    device_destroy_view(&gpu->device, &view->made);
    view->stale_copies = 0;
}

static void free_slots(berth_manager *gpu, descriptors *self, slot_space space, uint64_t frame) {
    slot_table *table = &self->spaces[space];
    uint64_t end = frame == ALL_FRAMES ? table->tail : table->frame_ends[frame % RETIRING_FRAMES];
    for (; table->free_end < end; table->free_end++)
        if (slot_is_filled(table, table->ring[table->free_end & table->ring_mask]))
            berth_slot_empty(gpu, self, space, table->ring[table->free_end & table->ring_mask]);
}

static void collect(berth_manager *gpu, uint64_t frame) {
    descriptors *self = descriptors_in(gpu);
    lock_acquire(&self->mutex);
    for (slot_space space = 0; space < SPACE_COUNT; space++)
        free_slots(gpu, self, space, frame);
    uint32_t count = 0;
    for (; count < self->replaced.count && self->replaced.items[count].frame <= frame; count++)
        device_destroy_view(&gpu->device, &self->replaced.items[count].made);
    ARRAY_DROP_FIRST(&self->replaced, count);
    lock_release(&self->mutex);
}

static void free_state(berth_manager *gpu, descriptors *self) {
    const host *engine = engine_of(gpu);
    for (slot_space space = 0; space < SPACE_COUNT; space++) {
        slot_table *table = &self->spaces[space];
        for (uint32_t index = 0; index < table->touched; index++)
            if (slot_is_filled(table, index))
                berth_slot_empty(gpu, self, space, index);
        view_record **pages = space < SPACE_SAMPLER ? self->pages[space] : NULL;
        for (uint64_t page = 0; pages && page < page_count(table); page++)
            berth_host_free(engine, pages[page], PAGE_VIEWS * sizeof(view_record));
        berth_host_free(engine, pages, page_count(table) * sizeof(view_record *));
        slots_finish(table, engine);
    }
    gpu->device.driver->ops->close_descriptors(gpu->device.driver);
    ARRAY_FREE(engine, &self->samplers);
    ARRAY_FREE(engine, &self->replaced);
    berth_lock_finish(&self->mutex);
}

static void finish(berth_manager *gpu) {
    collect(gpu, ALL_FRAMES);
    free_state(gpu, descriptors_in(gpu));
}

/* `limit` is the device's, where 0 is none. */
static uint32_t within_limit(const berth_manager *gpu, uint32_t usual, uint32_t limit, const char *what) {
    if (!limit || limit >= usual)
        return usual;
    berth_say(engine_of(gpu), BERTH_SEVERITY_WARNING, "the device has room for %u %s, not the usual %u", limit, what,
              usual);
    return limit;
}

static berth_status fill_state(berth_manager *gpu, descriptors *self) {
    const backend *driver = gpu->device.driver;
    const berth_config *config = &driver->config;
    self->sizes = (descriptor_sizes){
        .views = config->view_capacity ? config->view_capacity
                                       : within_limit(gpu, USUAL_CAPACITY, driver->max_views, "views"),
        .samplers = within_limit(gpu, BERTH_MAX_SAMPLERS, driver->max_samplers, "samplers"),
        .table_entries = config->table_capacity ? config->table_capacity : USUAL_CAPACITY,
        .copies = frames_in_flight(gpu)};
    if (driver->max_views && self->sizes.views > driver->max_views)
        return FAIL(engine_of(gpu), BERTH_ERROR_LIMIT, "the device's bindless set allows a view_capacity of %u",
                    driver->max_views);
    if (self->sizes.views > MOST_CAPACITY || self->sizes.table_entries > MOST_CAPACITY)
        return FAIL(engine_of(gpu), BERTH_ERROR_LIMIT, "view_capacity and table_capacity are each at most %u",
                    MOST_CAPACITY);
    const uint32_t capacities[SPACE_COUNT] = {self->sizes.views, BERTH_MAX_TARGET_VIEWS, self->sizes.samplers};
    for (slot_space space = 0; space < SPACE_COUNT; space++)
        RETURN_IF_FAILED(slots_init(&self->spaces[space], engine_of(gpu), capacities[space],
                                    first_generation_of(&gpu->records, HANDLES_OF_SLOTS + space)));
    for (slot_space space = 0; space < SPACE_SAMPLER; space++) {
        self->pages[space] = berth_host_allocate_zeroed(
            engine_of(gpu), page_count(&self->spaces[space]) * sizeof(view_record *), _Alignof(view_record *));
        if (!self->pages[space])
            return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    }
    berth_status status = device_open_descriptors(&gpu->device, self->sizes);
    if (status != BERTH_OK)
        return FAIL(engine_of(gpu), status, "cannot create the heaps for %u views and %u table entries: %s",
                    self->sizes.views, self->sizes.table_entries, berth_status_text(status));
    return BERTH_OK;
}

static bool are_in_use(const berth_manager *gpu) {
    descriptors *self = descriptors_in(gpu);
    uint64_t frame = open_frame_number(gpu);
    lock_acquire(&self->mutex);
    bool are = frame && (self->shown_frame == frame || self->table_frame == frame);
    lock_release(&self->mutex);
    return are;
}

static berth_status init(berth_manager *gpu, module_base *state) {
    descriptors *self = (descriptors *)state;
    self->first_listed = NO_VIEW;
    berth_lock_init(&self->mutex, RANK_DESCRIPTORS);
    berth_status status = fill_state(gpu, self);
    if (status != BERTH_OK)
        free_state(gpu, self);
    return status;
}

berth_status berth_descriptors_make(berth_manager *gpu, const char *step, descriptors **self) {
    static const module_hooks hooks = {MODULE_DESCRIPTORS,
                                       sizeof(descriptors),
                                       .init = init,
                                       .finish = finish,
                                       .forget_views = berth_views_forget,
                                       .move_views = berth_views_follow,
                                       .views_are_in_use = are_in_use,
                                       .frame_complete = collect};
    frames *timing;
    RETURN_IF_FAILED(berth_frames_of(gpu, step, &timing));
    berth_status status = berth_module_open(gpu, &hooks);
    *self = descriptors_in(gpu);
    return status;
}

descriptor berth_descriptor_of_view(berth_manager *gpu, berth_view view) {
    descriptors *self;
    descriptor found = {0};
    if (enter_descriptors(gpu, "give a view", &self) == BERTH_OK)
        leave_descriptors(self, berth_view_descriptor(gpu, self, view, &found));
    return found;
}

descriptor berth_descriptor_of_sampler(berth_manager *gpu, berth_sampler sampler) {
    descriptors *self;
    descriptor found = {0};
    if (enter_descriptors(gpu, "give a sampler", &self) == BERTH_OK)
        leave_descriptors(self, berth_sampler_descriptor(gpu, self, sampler, &found));
    return found;
}
