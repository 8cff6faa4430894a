/* Creates, destroys and validates the descriptor module, and frees the slots that completed frames retired. */
#include "descriptor/descriptors.h"

/* The default number of views and of table entries. Each costs descriptor memory in every frame in flight. */
#define DEFAULT_CAPACITY 16384
/* This bound keeps every index well below TARGET_BIT, and the sum of all copies within 32 bits. */
#define MAX_CAPACITY (1U << 26)

static uint64_t page_count(const slot_table *table) {
    return divide_up(table->capacity, PAGE_VIEWS);
}

void berth__slot_clear(berth_manager *gpu, descriptor_module *self, slot_space space, uint32_t index) {
    assert(slot_is_filled(&self->spaces[space], index));
    self->spaces[space].slots[index] -= SLOT_IS_FILLED;
    if (space == SPACE_SAMPLER) {
        device_destroy_view(&gpu->device, &self->samplers.items[index].descriptor);
        return;
    }
    view_entry *view = view_at(self, space == SPACE_TARGET ? index | TARGET_BIT : index);
    device_destroy_view(&gpu->device, &view->descriptor);
    view->stale_copies = 0;
}

static void free_slots(berth_manager *gpu, descriptor_module *self, slot_space space, uint64_t frame) {
    slot_table *table = &self->spaces[space];
    uint64_t end = frame == ALL_FRAMES ? table->tail : table->frame_ends[frame % RETIRING_FRAMES];
    for (; table->free_end < end; table->free_end++)
        if (slot_is_filled(table, table->ring[table->free_end & table->ring_mask]))
            berth__slot_clear(gpu, self, space, table->ring[table->free_end & table->ring_mask]);
}

void berth__replaced_collect(berth_manager *gpu, descriptor_module *self, uint64_t frame, uint64_t fence) {
    replaced_view *replaced = self->replaced.items;
    uint32_t count = 0;
    while (count < self->replaced.count && replaced[count].frame <= frame && replaced[count].fence <= fence)
        device_destroy_view(&gpu->device, &replaced[count++].descriptor);
    ARRAY_DROP_FIRST(&self->replaced, count);
}

static void collect(berth_manager *gpu, uint64_t frame) {
    descriptor_module *self = descriptors_in(gpu);
    lock_acquire(&self->base.mutex);
    for (slot_space space = 0; space < SPACE_COUNT; space++)
        free_slots(gpu, self, space, frame);
    berth__replaced_collect(gpu, self, frame, UINT64_MAX);
    lock_release(&self->base.mutex);
}

static void free_state(berth_manager *gpu, descriptor_module *self) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    for (slot_space space = 0; space < SPACE_COUNT; space++) {
        slot_table *table = &self->spaces[space];
        for (uint32_t index = 0; index < table->touched; index++)
            if (slot_is_filled(table, index))
                berth__slot_clear(gpu, self, space, index);
        view_entry **pages = space < SPACE_SAMPLER ? self->pages[space] : NULL;
        for (uint64_t page = 0; pages && page < page_count(table); page++)
            berth__host_free(callbacks, pages[page], PAGE_VIEWS * sizeof(view_entry));
        berth__host_free(callbacks, pages, page_count(table) * sizeof(view_entry *));
        berth__host_free(callbacks, table->slots, slots_bytes(table));
    }
    gpu->device.driver->ops->close_descriptors(gpu->device.driver);
    ARRAY_FREE(callbacks, &self->samplers);
    ARRAY_FREE(callbacks, &self->replaced);
}

static void finish(berth_manager *gpu) {
    collect(gpu, ALL_FRAMES);
    free_state(gpu, descriptors_in(gpu));
}

/* Returns a default capacity, or the device's `limit` if that is lower. A limit of 0 means no limit. */
static uint32_t clamp_default(const berth_manager *gpu, uint32_t default_count, uint32_t limit, const char *noun) {
    if (!limit || limit >= default_count)
        return default_count;
    berth__log_message(callbacks_of(gpu), BERTH_SEVERITY_WARNING, "the device has room for %u %s, not the usual %u",
                       limit, noun, default_count);
    return limit;
}

static berth_status init_state(berth_manager *gpu, descriptor_module *self) {
    const host_callbacks *callbacks = callbacks_of(gpu);
    const backend *driver = gpu->device.driver;
    const berth_config *config = &driver->config;
    uint32_t views = config->view_capacity;
    views = views ? views : clamp_default(gpu, DEFAULT_CAPACITY, driver->max_views, "views");
    uint32_t samplers = clamp_default(gpu, BERTH_MAX_SAMPLERS, driver->max_samplers, "samplers");
    uint32_t table_entries = config->table_capacity ? config->table_capacity : DEFAULT_CAPACITY;
    self->sizes = (descriptor_sizes){
        .views = views, .samplers = samplers, .table_entries = table_entries, .copies = frames_in_flight(gpu)};
    if (driver->max_views && views > driver->max_views)
        return FAIL(callbacks, BERTH_ERROR_LIMIT, "the device's bindless set allows a view_capacity of %u",
                    driver->max_views);
    if (views > MAX_CAPACITY || table_entries > MAX_CAPACITY)
        return FAIL(callbacks, BERTH_ERROR_LIMIT, "view_capacity and table_capacity are each at most %u", MAX_CAPACITY);
    const uint32_t capacities[SPACE_COUNT] = {views, BERTH_MAX_TARGET_VIEWS, samplers};
    for (slot_space space = 0; space < SPACE_COUNT; space++)
        RETURN_IF_FAILED(slots_init(&self->spaces[space], callbacks, capacities[space],
                                    first_generation_of(&gpu->handles, HANDLES_OF_SLOTS + space)));
    for (slot_space space = 0; space < SPACE_SAMPLER; space++) {
        uint64_t bytes = page_count(&self->spaces[space]) * sizeof(view_entry *);
        self->pages[space] = berth__host_allocate_zeroed(callbacks, bytes, _Alignof(view_entry *));
        if (!self->pages[space])
            return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    }
    berth_status status = device_open_descriptors(&gpu->device, self->sizes);
    if (status != BERTH_OK)
        return FAIL(callbacks, status, "cannot create the heaps for %u views and %u table entries: %s", views,
                    table_entries, berth_status_text(status));
    return BERTH_OK;
}

/* Returns whether the open frame has been given descriptors, which a move would make wrong. */
static bool are_in_use(const berth_manager *gpu) {
    descriptor_module *self = descriptors_in(gpu);
    uint64_t frame = open_frame_number(gpu);
    lock_acquire(&self->base.mutex);
    bool in_use = frame && (self->bindless_frame == frame || self->table_frame == frame);
    lock_release(&self->base.mutex);
    return in_use;
}

static const char *validate(berth_manager *gpu) {
    descriptor_module *self = descriptors_in(gpu);
    const char *fault = NULL;
    for (const slot_table *table = self->spaces; table < self->spaces + SPACE_COUNT; table++) {
        uint64_t known = table->tail - table->head;
        for (uint32_t index = 0; index < table->touched; index++)
            known += table->slots[index] & SLOT_IS_LIVE;
        if (known != table->touched || table->head > table->free_end || table->free_end > table->tail)
            fault = "a descriptor slot is lost";
    }
    for (uint32_t index = 0; index < self->samplers.count && !fault; index++)
        if (!self->samplers.items[index].users != !(self->spaces[SPACE_SAMPLER].slots[index] & SLOT_IS_LIVE))
            fault = "a sampler's users do not match its slot";
    return fault;
}

static berth_status init(berth_manager *gpu, module_base *state) {
    descriptor_module *self = (descriptor_module *)state;
    self->first_dirty = NO_VIEW;
    berth_status status = init_state(gpu, self);
    if (status != BERTH_OK)
        free_state(gpu, self);
    return status;
}

berth_status berth__descriptors_create(berth_manager *gpu, const char *step, descriptor_module **self) {
    static const module_hooks hooks = {MODULE_DESCRIPTORS,
                                       sizeof(descriptor_module),
                                       RANK_DESCRIPTORS,
                                       .init = init,
                                       .finish = finish,
                                       .validate = validate,
                                       .forget_views = berth__views_destroy_all,
                                       .move_views = berth__views_mark_moved,
                                       .views_are_in_use = are_in_use,
                                       .frame_complete = collect};
    frame_module *frames;
    RETURN_IF_FAILED(berth__frames_open(gpu, step, &frames));
    RETURN_IF_FAILED(berth__module_open(gpu, &hooks));
    *self = descriptors_in(gpu);
    return BERTH_OK;
}

descriptor berth__descriptor_of_view(berth_manager *gpu, berth_view view) {
    descriptor_module *self;
    descriptor found = {0};
    if (enter_descriptors(gpu, "give a view", &self) == BERTH_OK)
        leave_descriptors(self, berth__view_descriptor(gpu, self, view, &found));
    return found;
}

descriptor berth__descriptor_of_sampler(berth_manager *gpu, berth_sampler sampler) {
    descriptor_module *self;
    descriptor found = {0};
    if (enter_descriptors(gpu, "give a sampler", &self) == BERTH_OK)
        leave_descriptors(self, berth__sampler_descriptor(gpu, self, sampler, &found));
    return found;
}
