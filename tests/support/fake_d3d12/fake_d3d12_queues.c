/* Fakes queues and fences, with vector clocks that track which work is ordered after which. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

typedef struct fence_step {
    UINT64 value;
    fake_clock clock; /* the work that is known to be done once the value has been seen */
} fence_step;

typedef struct fake_fence {
    fake_object object;
    fence_step *steps; /* in order of value; the last step has the current value */
    size_t count, capacity;
    uint64_t signals_queued[BERTH_QUEUE_COUNT];
    UINT64 promised[BERTH_QUEUE_COUNT];
} fake_fence;

typedef enum operation_kind {
    OPERATION_EXECUTE,
    OPERATION_WAIT,
    OPERATION_SIGNAL,
} operation_kind;

typedef struct operation {
    struct operation *next;
    operation_kind kind;
    fake_clock host; /* the work that the host had seen finish when it queued this operation */
    fake_fence *fence;
    UINT64 value;
    uint64_t descriptor_writes;
    UINT count;
    fake_recording *recordings[];
} operation;

typedef struct fake_queue {
    fake_object object;
    berth_queue index;
    operation *first, *last;
    uint64_t submitted;
    fake_clock clock;
} fake_queue;

fake_running fake_call;
static fake_queue *queues[BERTH_QUEUE_COUNT];
static fake_clock host;

D3D12_COMMAND_LIST_TYPE fake_type_of_queue(berth_queue queue) {
    return queue == BERTH_QUEUE_GRAPHICS  ? D3D12_COMMAND_LIST_TYPE_DIRECT
           : queue == BERTH_QUEUE_COMPUTE ? D3D12_COMMAND_LIST_TYPE_COMPUTE
                                          : D3D12_COMMAND_LIST_TYPE_COPY;
}

berth_queue fake_queue_of_type(D3D12_COMMAND_LIST_TYPE type) {
    berth_queue queue = 0;
    while (queue < BERTH_QUEUE_COUNT && fake_type_of_queue(queue) != type)
        queue++;
    return queue;
}

static void join(fake_clock *clock, const fake_clock *other) {
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        clock->calls[queue] = max_u64(clock->calls[queue], other->calls[queue]);
}

bool fake_in_flight(const fake_clock *last_use) {
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        if (last_use->calls[queue] > host.calls[queue])
            return !fake.removed;
    return false;
}

void fake_note_use(fake_clock *last_use) {
    berth_queue queue = fake_call.queue;
    last_use->calls[queue] = max_u64(last_use->calls[queue], fake_call.clock.calls[queue]);
}

static UINT64 value_of(const fake_fence *fence) {
    return fence->steps[fence->count - 1].value;
}

/* A later signal may have run already, but a wait is ordered only after the first that satisfies it. */
static const fake_clock *clock_at(const fake_fence *fence, UINT64 value) {
    size_t low = 0;
    for (size_t high = fence->count - 1; low < high;) {
        size_t middle = (low + high) / 2;
        if (fence->steps[middle].value < value)
            low = middle + 1;
        else
            high = middle;
    }
    return &fence->steps[low].clock;
}

static void set_value(fake_fence *fence, UINT64 value, fake_clock clock) {
    while (fence->count && value_of(fence) > value)
        fence->count--;
    fence->steps = fake_grow(fence->steps, &fence->capacity, fence->count + 1, sizeof *fence->steps);
    fence->steps[fence->count++] = (fence_step){value, clock};
}

static operation *enqueue(fake_queue *queue, operation_kind kind, fake_fence *fence, UINT64 value, UINT lists) {
    operation *made = allocate_or_exit(1, sizeof *made + lists * sizeof(void *));
    *made = (operation){NULL, kind, host, fence, value, fake_descriptor_writes()};
    fake_pin(fence);
    *(queue->first ? &queue->last->next : &queue->first) = made;
    queue->last = made;
    return made;
}

static void dequeue(fake_queue *queue) {
    operation *done = queue->first;
    queue->first = done->next;
    if (done->kind == OPERATION_SIGNAL)
        done->fence->signals_queued[queue->index]--;
    for (UINT index = 0; index < done->count; index++)
        fake_drop_recording(done->recordings[index]);
    fake_unpin(done->fence);
    free(done);
}

static void run_lists(fake_queue *queue, const operation *call) {
    queue->clock.calls[queue->index] = call->value;
    fake_call = (fake_running){queue->index, queue->clock, fake_call.number + 1, call->descriptor_writes};
    for (UINT list = 0; list < call->count; list++) {
        for (size_t index = 0; index < call->recordings[list]->count; index++) {
            const fake_command *command = &call->recordings[list]->commands[index];
            /* A command whose object was released is skipped. The release has been reported as a violation already. */
            if (!fake_is_released(command->objects[0]) && !fake_is_released(command->objects[1]))
                command->run(command);
            fake_call.resource = NULL;
        }
    }
    fake_end_call();
}

static void run_first(fake_queue *queue) {
    const operation *next = queue->first;
    join(&queue->clock, &next->host);
    if (next->kind == OPERATION_EXECUTE)
        run_lists(queue, next);
    else if (next->kind == OPERATION_WAIT)
        join(&queue->clock, clock_at(next->fence, next->value));
    else
        set_value(next->fence, next->value, queue->clock);
    dequeue(queue);
}

static fake_queue *signaller_of(const fake_fence *fence, UINT64 value) {
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        if (fence->signals_queued[queue] && fence->promised[queue] >= value)
            return queues[queue];
    return NULL;
}

/* Runs one operation of the queue, or of the queue that it waits for. A wait may come before its signal is queued. */
static bool advance(fake_queue *queue) {
    for (int hop = 0; hop < BERTH_QUEUE_COUNT; hop++) {
        const operation *next = queue->first;
        if (next->kind != OPERATION_WAIT || value_of(next->fence) >= next->value) {
            run_first(queue);
            return true;
        }
        queue = signaller_of(next->fence, next->value);
        if (!queue)
            return false;
    }
    /* Removal ends the host's wait, so that the test fails and does not hang. */
    fake_violation("queues wait for each other in a circle");
    fake.removed = true;
    return false;
}

static bool run_to_next_signal(fake_fence *fence) {
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        uint64_t queued = fence->signals_queued[queue];
        while (queued && !fake.removed && advance(queues[queue]))
            if (fence->signals_queued[queue] < queued)
                return true;
    }
    return false;
}

static void METHOD execute(void *self, UINT count, fake_list *const *lists) {
    fake_queue *queue = self;
    fake.executions[queue->index]++;
    if (fake.removed)
        return;
    operation *call = enqueue(queue, OPERATION_EXECUTE, NULL, ++queue->submitted, count);
    for (UINT index = 0; index < count; index++) {
        fake_recording *recording = fake_submit_list(lists[index], queue->index, call->value);
        if (recording)
            call->recordings[call->count++] = recording;
    }
}

void fake_queue_commands(void *self, fake_recording *recording) {
    fake_queue *queue = self;
    if (fake.removed)
        return;
    operation *call = enqueue(queue, OPERATION_EXECUTE, NULL, ++queue->submitted, 1);
    call->recordings[call->count++] = fake_launch(recording, queue->index, call->value);
}

/* Only removal makes a queue's methods fail. */
static bool admit_to_queue(void) {
    if (FAILED(fake_admit()))
        fake.removed = true;
    return !fake.removed;
}

static HRESULT METHOD signal_on_queue(void *self, fake_fence *fence, UINT64 value) {
    fake_queue *queue = self;
    FAKE_RULE(fence, "a queue signals a null fence");
    if (!admit_to_queue())
        return RESULT_DEVICE_REMOVED;
    enqueue(queue, OPERATION_SIGNAL, fence, value, 0);
    fence->signals_queued[queue->index]++;
    fence->promised[queue->index] = max_u64(fence->promised[queue->index], value);
    return S_OK;
}

static HRESULT METHOD wait_on_queue(void *self, fake_fence *fence, UINT64 value) {
    FAKE_RULE(fence, "a queue waits for a null fence");
    if (!admit_to_queue())
        return RESULT_DEVICE_REMOVED;
    enqueue(self, OPERATION_WAIT, fence, value, 0);
    fake.queue_waits++;
    return S_OK;
}

static void *METHOD queue_desc(void *self, D3D12_COMMAND_QUEUE_DESC *desc) {
    *desc = (D3D12_COMMAND_QUEUE_DESC){fake_type_of_queue(((fake_queue *)self)->index)};
    return desc;
}

static void finish_queue(fake_object *self) {
    fake_queue *queue = (fake_queue *)self;
    while (queue->first)
        dequeue(queue);
}

ID3D12CommandQueue *fake_new_queue(berth_queue queue) {
    static const ID3D12CommandQueueVtbl methods = {CHILD_METHODS,
                                                   .GetDesc = AS_METHOD(queue_desc),
                                                   .ExecuteCommandLists = AS_METHOD(execute),
                                                   .Signal = AS_METHOD(signal_on_queue),
                                                   .Wait = AS_METHOD(wait_on_queue),
                                                   .UpdateTileMappings = AS_METHOD(fake_update_tile_mappings)};
    queues[queue] = fake_new(sizeof(fake_queue), &methods, fake.device, finish_queue);
    queues[queue]->index = queue;
    return (ID3D12CommandQueue *)queues[queue];
}

/* Returns the value from before this read runs any work, so the first read always finds the work unfinished. */
static UINT64 METHOD completed_value(void *self) {
    fake_fence *fence = self;
    UINT64 seen = value_of(fence);
    fake.removed |= FAILED(fake_admit()) && fake.failure == RESULT_DEVICE_REMOVED;
    join(&host, clock_at(fence, seen));
    run_to_next_signal(fence);
    return fake.removed ? UINT64_MAX : seen;
}

/* Blocks if there is no event. An event is set at once, so its waiter has to read the fence again. */
static HRESULT METHOD set_event(void *self, UINT64 value, HANDLE event) {
    fake_fence *fence = self;
    FAKE_RULE(fake.removed || value <= value_of(fence) || signaller_of(fence, value),
              "a wait for a value that nothing will signal");
    if (event) {
#ifdef _WIN32
        SetEvent(event);
#endif
        return S_OK;
    }
    while (value_of(fence) < value && !fake.removed)
        FAKE_RULE(run_to_next_signal(fence) || fake.removed, "a wait for a value that nothing will signal");
    join(&host, clock_at(fence, value));
    return S_OK;
}

static HRESULT METHOD signal_on_host(void *self, UINT64 value) {
    FAKE_ENTER();
    set_value(self, value, host);
    return S_OK;
}

static void free_steps(fake_object *self) {
    free(((fake_fence *)self)->steps);
}

static HRESULT METHOD create_fence(void *self, UINT64 value, D3D12_FENCE_FLAGS flags, REFIID id, fake_fence **fence) {
    static const ID3D12FenceVtbl methods = {CHILD_METHODS, .GetCompletedValue = AS_METHOD(completed_value),
                                            .SetEventOnCompletion = AS_METHOD(set_event),
                                            .Signal = AS_METHOD(signal_on_host)};
    FAKE_ENTER();
    *fence = fake_new(sizeof **fence, &methods, self, NULL);
    (*fence)->object.free_members = free_steps;
    set_value(*fence, value, (fake_clock){0});
    return S_OK;
}

void fake_add_queue_methods(fake_device_methods *methods) {
    host = (fake_clock){0};
    methods->CreateFence = AS_METHOD(create_fence);
}
