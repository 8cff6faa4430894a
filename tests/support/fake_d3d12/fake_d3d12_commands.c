/* Fakes command allocators and command lists. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

typedef struct fake_allocator {
    fake_object object;
    berth_queue queue;
    bool recording;
    uint64_t resets;
} fake_allocator;

static fake_list_methods list_methods;

fake_recording *fake_new_recording(void) {
    fake_recording *made = allocate_or_exit(1, sizeof *made);
    made->references = 1;
    return made;
}

void fake_append(fake_recording *recording, fake_command command) {
    recording->commands = fake_grow(recording->commands, &recording->capacity, recording->count + 1, sizeof command);
    recording->commands[recording->count++] = command;
    fake_pin(command.objects[0]);
    fake_pin(command.objects[1]);
}

void fake_record(fake_list *list, fake_command command) {
    if (list->open)
        fake_append(list->recording, command);
    else
        fake_violation("a command is recorded on a closed list");
}

void fake_drop_recording(fake_recording *recording) {
    if (--recording->references)
        return;
    for (size_t index = 0; index < recording->count; index++) {
        fake_unpin(recording->commands[index].objects[0]);
        fake_unpin(recording->commands[index].objects[1]);
    }
    free(recording->commands);
    free(recording);
}

static HRESULT check_submission(const fake_list *list, berth_queue queue) {
    FAKE_RULE(!list->open && !list->broken, "a list is executed while it is open, or after it failed to close");
    FAKE_RULE(list->queue == queue, "a list is executed on a queue of another type");
    FAKE_RULE(!fake_is_released(list->allocator) && list->allocator->resets == list->allocator_resets,
              "a list is executed after its allocator was reset or released");
    FAKE_RULE(!fake_in_flight(&list->object.last_use), "a list is executed again while it is in flight");
    for (size_t index = 0; index < list->recording->count; index++) {
        void *const *objects = list->recording->commands[index].objects;
        FAKE_RULE(!fake_is_released(objects[0]) && !fake_is_released(objects[1]),
                  "a list is executed after something in it was released");
    }
    return S_OK;
}

fake_recording *fake_launch(fake_recording *recording, berth_queue queue, uint64_t call) {
    for (size_t index = 0; index < recording->count; index++) {
        for (int side = 0; side < 2; side++) {
            fake_object *used = recording->commands[index].objects[side];
            if (used)
                used->last_use.calls[queue] = call;
        }
    }
    recording->references++;
    return recording;
}

fake_recording *fake_submit_list(fake_list *list, berth_queue queue, uint64_t call) {
    if (FAILED(check_submission(list, queue)))
        return NULL;
    list->object.last_use.calls[queue] = call;
    list->allocator->object.last_use.calls[queue] = call;
    return fake_launch(list->recording, queue, call);
}

static void run_access(const fake_command *self) {
    for (UINT item = 0; item < fake_range_size(self->range); item++)
        fake_use_subresource(self->objects[0], fake_range_item(self->objects[0], self->range, item), self->use);
}

static HRESULT record_access(fake_list *list, fake_access access) {
    fake_resource *resource = access.resource;
    FAKE_RULE(resource && access.state, "an access needs a resource and a state");
    FAKE_TRY(fake_check_state(resource, access.state, list->queue));
    fake_use use = fake_use_in_state(access.state, list->queue);
    use.sync = access.sync ? (UINT)access.sync : use.sync;
    use.access = access.access ? (UINT)access.access : use.access;
    use.layout = access.layout;
    if (access.sync || access.access)
        FAKE_TRY(fake_check_scope(resource, use.sync, use.access, list->queue));
    if (is_buffer(resource)) {
        use.offset = access.offset;
        use.size = access.size ? access.size : resource->desc.Width - access.offset;
        FAKE_RULE(use.size && range_within(use.offset, use.size, resource->desc.Width), "an access leaves its buffer");
    }
    FAKE_RULE(fake_resolve_range(resource, &access.range), "an access leaves its resource");
    fake_record(list, (fake_command){run_access, {resource}, access.range, .use = use});
    return S_OK;
}

void fake_record_access(void *list, fake_access access) {
    record_access(list, access);
}

static void forget_descriptor_heaps(fake_list *list) {
    for (size_t type = 0; type < COUNT_OF(list->descriptor_heaps); type++) {
        fake_unpin(list->descriptor_heaps[type]);
        list->descriptor_heaps[type] = NULL;
    }
}

/* A list may be released while its commands are in flight, because they belong to the allocator. */
static void finish_list(fake_object *self) {
    fake_list *list = (fake_list *)self;
    if (list->open)
        list->allocator->recording = false;
    forget_descriptor_heaps(list);
    fake_drop_recording(list->recording);
    fake_unpin(list->allocator);
}

static HRESULT check_allocator(const fake_allocator *allocator, berth_queue queue) {
    FAKE_RULE(allocator && allocator->queue == queue, "a list has an allocator of another type");
    FAKE_RULE(!allocator->recording, "an allocator serves two open lists");
    return S_OK;
}

static void open_list(fake_list *list, fake_allocator *allocator) {
    fake_pin(allocator);
    allocator->recording = true;
    list->allocator = allocator;
    list->allocator_resets = allocator->resets;
    list->open = true;
    list->object.last_use = (fake_clock){0};
    list->recording = fake_new_recording();
}

static HRESULT METHOD close_list(void *self) {
    fake_list *list = self;
    FAKE_RULE(list->open, "a list is closed twice");
    HRESULT result = fake_admit();
    list->open = false;
    list->allocator->recording = false;
    list->broken = FAILED(result);
    return result;
}

static HRESULT METHOD reset_list(void *self, fake_allocator *allocator, void *pipeline) {
    fake_list *list = self;
    FAKE_ENTER();
    FAKE_RULE(!list->open && !list->broken, "a list is reset while it is open, or after it failed to close");
    FAKE_TRY(check_allocator(allocator, list->queue));
    finish_list(self);
    open_list(list, allocator);
    return S_OK;
}

static D3D12_COMMAND_LIST_TYPE METHOD list_type(void *self) {
    return fake_type_of_queue(((fake_list *)self)->queue);
}

static HRESULT METHOD query_list(void *self, REFIID id, void **object) {
    bool known = !memcmp(id, ID_COMMAND_LIST, sizeof *id) ||
                 (!fake.old_runtime && !memcmp(id, ID_COMMAND_LIST_1, sizeof *id)) ||
                 (has_enhanced_barriers() && !memcmp(id, FAKE_ID_LIST_7, sizeof *id));
    *object = known ? self : NULL;
    com_hold(*object);
    return known ? S_OK : E_NOINTERFACE;
}

static HRESULT METHOD create_list(void *self, UINT node, D3D12_COMMAND_LIST_TYPE type, fake_allocator *allocator,
                                  void *pipeline, REFIID id, fake_list **list) {
    FAKE_ENTER();
    FAKE_TRY(check_allocator(allocator, fake_queue_of_type(type)));
    if (!has_enhanced_barriers() && !memcmp(id, FAKE_ID_LIST_7, sizeof *id))
        return E_NOINTERFACE;
    *list = fake_new(sizeof **list, &list_methods, self, finish_list);
    (*list)->queue = allocator->queue;
    open_list(*list, allocator);
    return S_OK;
}

static HRESULT METHOD reset_allocator(void *self) {
    fake_allocator *allocator = self;
    FAKE_ENTER();
    FAKE_RULE(!fake_in_flight(&allocator->object.last_use), "an allocator is reset while its work is in flight");
    FAKE_RULE(!allocator->recording, "an allocator is reset while its list is open");
    allocator->resets++;
    return S_OK;
}

static void finish_allocator(fake_object *self) {
    if (fake_in_flight(&self->last_use))
        fake_violation("an allocator is released while its work is in flight");
}

static HRESULT METHOD create_allocator(void *self, D3D12_COMMAND_LIST_TYPE type, REFIID id,
                                       fake_allocator **allocator) {
    static const ID3D12CommandAllocatorVtbl methods = {CHILD_METHODS, .Reset = AS_METHOD(reset_allocator)};
    FAKE_ENTER();
    FAKE_RULE(fake_queue_of_type(type) < BERTH_QUEUE_COUNT, "the fake has no queue of this type");
    *allocator = fake_new(sizeof **allocator, &methods, self, finish_allocator);
    (*allocator)->queue = fake_queue_of_type(type);
    return S_OK;
}

void fake_add_command_methods(fake_device_methods *methods) {
    list_methods = (fake_list_methods){COUNTING_METHODS,
                                       .QueryInterface = AS_METHOD(query_list),
                                       .SetName = AS_METHOD(fake_set_name),
                                       .GetType = AS_METHOD(list_type),
                                       .Close = AS_METHOD(close_list),
                                       .Reset = AS_METHOD(reset_list)};
    fake_add_copy_commands(&list_methods);
    fake_add_feedback_commands(&list_methods);
    fake_add_legacy_commands(&list_methods);
    fake_add_enhanced_commands(&list_methods);
    fake_add_descriptor_commands(&list_methods);
    methods->CreateCommandAllocator = AS_METHOD(create_allocator);
    methods->CreateCommandList = AS_METHOD(create_list);
}
