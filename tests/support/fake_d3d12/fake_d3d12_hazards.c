/* Finds hazards between queues and between aliased resources. Accesses are tracked by the bytes of the heap, so that
 * hazards between different resources show too. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

typedef struct fake_heap_history {
    /* For each queue, the last call that read or wrote each range. The last call is enough, because whatever is ordered
     * after it is ordered after the queue's earlier calls too. */
    fake_intervals reads[BERTH_QUEUE_COUNT], writes[BERTH_QUEUE_COUNT];
    fake_intervals writers; /* the resources that wrote last, which may be gone */
    fake_intervals users;   /* the resources that the running call has used */
    uint64_t users_call, users_handovers;
} fake_heap_history;

/* Counts the aliasing barriers that named no resource. */
static uint64_t handovers;

/* Returns the index of the first interval that ends after `position`. */
static size_t search(const fake_intervals *intervals, uint64_t position) {
    size_t low = 0;
    for (size_t high = intervals->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (intervals->items[middle].end <= position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool starts_before(const fake_intervals *intervals, size_t index, uint64_t end) {
    return index < intervals->count && intervals->items[index].begin < end;
}

bool fake_is_painted(const fake_intervals *intervals, uint64_t begin, uint64_t end) {
    return starts_before(intervals, search(intervals, begin), end);
}

void fake_paint(fake_intervals *intervals, uint64_t begin, uint64_t end, uint64_t value) {
    intervals->items =
        fake_grow(intervals->items, &intervals->capacity, intervals->count + 2, sizeof *intervals->items);
    /* The search includes intervals that only touch the new one, so that neighbours with equal values merge. */
    size_t first = search(intervals, subtract_or_zero(begin, 1));
    size_t past = first;
    while (starts_before(intervals, past, end + 1))
        past++;
    fake_interval painted = {begin, end, value};
    fake_interval left = first < past ? intervals->items[first] : painted;
    fake_interval right = first < past ? intervals->items[past - 1] : painted;
    fake_interval pieces[3];
    size_t count = 0;
    if (left.value == value)
        painted.begin = min_u64(begin, left.begin);
    else if (left.begin < begin)
        pieces[count++] = (fake_interval){left.begin, begin, left.value};
    if (right.value == value)
        painted.end = max_u64(end, right.end);
    pieces[count++] = painted;
    if (right.end > painted.end)
        pieces[count++] = (fake_interval){end, right.end, right.value};
    if (first + count != past)
        memmove(intervals->items + first + count, intervals->items + past, (intervals->count - past) * sizeof *pieces);
    memcpy(intervals->items + first, pieces, count * sizeof *pieces);
    intervals->count = intervals->count + count - (past - first);
}

static fake_heap_history *history_of(fake_heap *heap) {
    if (!heap->history)
        heap->history = allocate_or_exit(1, sizeof *heap->history);
    return heap->history;
}

void fake_free_heap_history(fake_heap *heap) {
    fake_heap_history *history = history_of(heap);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        free(history->reads[queue].items);
        free(history->writes[queue].items);
    }
    free(history->writers.items);
    free(history->users.items);
    free(history);
}

static bool has_later_call(const fake_intervals *intervals, uint64_t begin, uint64_t end, uint64_t call) {
    for (size_t index = search(intervals, begin); starts_before(intervals, index, end); index++)
        if (intervals->items[index].value > call)
            return true;
    return false;
}

HRESULT fake_check_queues(fake_resource *resource, UINT subresource_index, uint64_t offset, uint64_t size,
                          bool writes) {
    /* An UPLOAD heap is skipped: the GPU cannot write it, and a ring of staging memory would only add many
     * intervals. */
    if (resource->heap->desc.Properties.Type == D3D12_HEAP_TYPE_UPLOAD)
        return S_OK;
    fake_heap_history *heap = history_of(resource->heap);
    fake_subresource *subresource = &resource->subresources[subresource_index];
    const uint64_t *known = fake_call.clock.calls;
    uint64_t begin = resource->offset + subresource->offset + offset;
    uint64_t end = begin + size;
    fake_paint(&(writes ? heap->writes : heap->reads)[fake_call.queue], begin, end, known[fake_call.queue]);
    if (writes)
        fake_note_use(&subresource->history->last_write);
    for (berth_queue other = 0; other < BERTH_QUEUE_COUNT; other++) {
        if (other == fake_call.queue)
            continue;
        FAKE_RULE(!has_later_call(&heap->writes[other], begin, end, known[other]),
                  "no wait orders an access with a write on another queue");
        FAKE_RULE(!writes || !has_later_call(&heap->reads[other], begin, end, known[other]),
                  "no wait orders a write with a read on another queue");
        FAKE_RULE(!writes || subresource->history->last_write.calls[other] <= known[other],
                  "no wait orders two writes to one buffer on different queues");
    }
    return S_OK;
}

static fake_intervals *users_of(fake_heap *heap) {
    fake_heap_history *history = history_of(heap);
    if (history->users_call != fake_call.number || history->users_handovers != handovers)
        history->users.count = 0;
    history->users_call = fake_call.number;
    history->users_handovers = handovers;
    return &history->users;
}

static void become_user(fake_resource *resource) {
    fake_paint(users_of(resource->heap), resource->offset, resource->offset + resource->size, (uintptr_t)resource);
    resource->handed_over = false;
}

HRESULT fake_claim_memory(fake_resource *resource, UINT stages_before, UINT stages_after) {
    const fake_intervals *users = users_of(resource->heap);
    bool vacant = true;
    for (size_t index = search(users, resource->offset); starts_before(users, index, resource->offset + resource->size);
         index++) {
        const fake_resource *user = (const fake_resource *)(uintptr_t)users->items[index].value;
        vacant &= user == resource || user->handed_over ||
                  (has_enhanced_barriers() && fake_is_finished(user, stages_before, stages_after));
    }
    become_user(resource);
    FAKE_RULE(vacant, "overlapping resources are used in one call with no aliasing barrier between");
    return S_OK;
}

static bool is_placed_target(const fake_resource *resource) {
    return !resource->committed && (resource->desc.Flags & TARGET_FLAGS);
}

static void uninitialise(fake_resource *resource) {
    for (UINT index = 0; is_placed_target(resource) && index < fake_subresource_count(resource); index++)
        resource->subresources[index].initialised = false;
}

void fake_note_write(fake_resource *resource, uint64_t offset, uint64_t size) {
    uint64_t begin = resource->offset + offset;
    fake_paint(&history_of(resource->heap)->writers, begin, begin + size, (uintptr_t)resource);
}

bool fake_is_overwritten(fake_resource *resource) {
    const fake_intervals *writers = &history_of(resource->heap)->writers;
    for (size_t index = search(writers, resource->offset);
         starts_before(writers, index, resource->offset + resource->size); index++)
        for (const fake_resource *other = resource->heap->resources; other; other = other->next)
            if (other != resource && writers->items[index].value == (uintptr_t)other &&
                other->offset < resource->offset + resource->size && resource->offset < other->offset + other->size)
                return true;
    return false;
}

void fake_notice_aliases(fake_resource *resource) {
    if (!is_placed_target(resource))
        return;
    const fake_intervals *writers = &history_of(resource->heap)->writers;
    for (size_t index = search(writers, resource->offset);
         starts_before(writers, index, resource->offset + resource->size); index++) {
        if (writers->items[index].value != (uintptr_t)resource) {
            uninitialise(resource);
            fake_note_write(resource, 0, resource->size);
            return;
        }
    }
}

/* An aliasing barrier also waits for the resources that it names, so that a resource that takes its memory back has no
 * hazard with its own earlier accesses. */
static void wait_for_accesses(fake_resource *resource) {
    for (UINT index = 0; index < fake_subresource_count(resource); index++) {
        fake_history *history = resource->subresources[index].history;
        if (history)
            history->call.write = history->call.reads = (fake_pending){0};
    }
}

void fake_run_aliasing_barrier(const fake_command *self) {
    fake_resource *before = self->objects[0];
    fake_resource *after = self->objects[1];
    if (before) {
        before->handed_over = true;
        wait_for_accesses(before);
    }
    if (after) {
        uninitialise(after);
        wait_for_accesses(after);
    }
    if (after && !before)
        become_user(after);
    if (!after && !before) {
        handovers++;
        fake_run_global_barrier(&(fake_command){.barrier.scopes = {SYNC(ALL), SYNC(ALL)}});
    }
}
