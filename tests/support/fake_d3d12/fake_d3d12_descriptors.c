/* Fakes descriptor heaps. A handle is a number and not an address, so a wrong handle is reported as a violation and
 * does not crash. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

#define HEAP_TYPE(name) D3D12_DESCRIPTOR_HEAP_TYPE_##name
#define GPU_HANDLE_BIT (1ULL << 62)

typedef struct fake_slot {
    fake_descriptor descriptor;
    uint64_t written_at; /* the value of `writes` after the slot's last write */
    fake_clock last_read;
} fake_slot;

typedef struct descriptor_heap {
    fake_object object;
    D3D12_DESCRIPTOR_HEAP_DESC desc;
    uint64_t start;
    fake_slot *slots;
    UINT slots_used; /* no slot at or above this index was ever written */
    struct descriptor_heap *next;
} descriptor_heap;

/* The increments all differ and none is a power of two, so that code that guesses an increment fails. */
static const UINT increments[D3D12_DESCRIPTOR_HEAP_TYPE_NUM_TYPES] = {56, 24, 40, 88};
static descriptor_heap *heaps;
static uint64_t writes;

uint64_t fake_descriptor_writes(void) {
    return writes;
}

static bool is_visible(const descriptor_heap *heap) {
    return heap->desc.Flags & D3D12_DESCRIPTOR_HEAP_FLAG_SHADER_VISIBLE;
}

/* Returns the heap and the index of the slot that a handle names, or null if it names no slot. */
static descriptor_heap *find_slot(uint64_t handle, UINT *slot) {
    for (descriptor_heap *heap = heaps; heap; heap = heap->next) {
        uint64_t offset = handle - heap->start;
        UINT increment = increments[heap->desc.Type];
        if (offset < (uint64_t)heap->desc.NumDescriptors * increment && offset % increment == 0) {
            *slot = (UINT)(offset / increment);
            return heap;
        }
    }
    return NULL;
}

static descriptor_heap *find_visible_slot(D3D12_GPU_DESCRIPTOR_HANDLE handle, UINT *slot) {
    descriptor_heap *heap = find_slot(handle.ptr ^ GPU_HANDLE_BIT, slot);
    return heap && is_visible(heap) ? heap : NULL;
}

const fake_descriptor *fake_cpu_descriptor(D3D12_CPU_DESCRIPTOR_HANDLE handle) {
    UINT slot;
    const descriptor_heap *heap = find_slot(handle.ptr, &slot);
    return heap ? &heap->slots[slot].descriptor : NULL;
}

const fake_descriptor *fake_gpu_descriptor(D3D12_GPU_DESCRIPTOR_HANDLE handle) {
    UINT slot;
    const descriptor_heap *heap = find_visible_slot(handle, &slot);
    return heap ? &heap->slots[slot].descriptor : NULL;
}

static void unpin_resources(const fake_descriptor *descriptor) {
    fake_unpin(descriptor->resource);
    fake_unpin(descriptor->counter);
}

static void write_slot(descriptor_heap *heap, UINT index, const fake_descriptor *descriptor) {
    fake_slot *slot = &heap->slots[index];
    /* If the read has not run yet, read_slot reports the rewrite when it does. */
    if (fake_in_flight(&slot->last_read))
        fake_violation("a descriptor is rewritten while a list that reads it is in flight");
    fake_pin(descriptor->resource);
    fake_pin(descriptor->counter);
    unpin_resources(&slot->descriptor);
    slot->descriptor = *descriptor;
    slot->written_at = ++writes;
    heap->slots_used = (UINT)max_u64(heap->slots_used, index + 1ULL);
}

HRESULT fake_write_descriptor(D3D12_CPU_DESCRIPTOR_HANDLE handle, const fake_descriptor *descriptor) {
    D3D12_DESCRIPTOR_HEAP_TYPE type = descriptor->kind == FAKE_VIEW_SAMPLER ? HEAP_TYPE(SAMPLER)
                                      : descriptor->kind == FAKE_VIEW_RTV   ? HEAP_TYPE(RTV)
                                      : descriptor->kind == FAKE_VIEW_DSV   ? HEAP_TYPE(DSV)
                                                                            : HEAP_TYPE(CBV_SRV_UAV);
    UINT slot;
    descriptor_heap *heap = find_slot(handle.ptr, &slot);
    FAKE_RULE(heap && heap->desc.Type == type, "a handle is no slot in a heap of the right type");
    write_slot(heap, slot, descriptor);
    fake.views_made++;
    return S_OK;
}

/* An iterator over the source or the destination slots of a descriptor copy. */
typedef struct slot_ranges {
    UINT count;
    const D3D12_CPU_DESCRIPTOR_HANDLE *starts;
    const UINT *sizes; /* null if every range has one slot */
    descriptor_heap *heap;
    UINT first, slot, end; /* in the present range */
} slot_ranges;

static uint64_t total_of(const slot_ranges *ranges) {
    uint64_t total = 0;
    for (UINT index = 0; index < ranges->count; index++)
        total += ranges->sizes ? ranges->sizes[index] : 1;
    return total;
}

static HRESULT reach_slot(slot_ranges *ranges, D3D12_DESCRIPTOR_HEAP_TYPE type) {
    while (!ranges->heap || ranges->slot == ranges->end) {
        UINT size = ranges->sizes ? *ranges->sizes++ : 1;
        D3D12_CPU_DESCRIPTOR_HANDLE start = *ranges->starts++;
        if (!size)
            continue;
        ranges->heap = find_slot(start.ptr, &ranges->first);
        FAKE_RULE(ranges->heap && ranges->heap->desc.Type == type, "a handle is no slot in a heap of the right type");
        FAKE_RULE(range_within(ranges->first, size, ranges->heap->desc.NumDescriptors),
                  "a descriptor copy leaves its heap");
        ranges->slot = ranges->first;
        ranges->end = ranges->first + size;
    }
    return S_OK;
}

static HRESULT copy_slots(slot_ranges to, slot_ranges from, D3D12_DESCRIPTOR_HEAP_TYPE type) {
    fake.descriptor_copy_calls++;
    FAKE_RULE(total_of(&to) == total_of(&from), "the sides of a descriptor copy differ in size");
    for (uint64_t left = total_of(&to); left; left--) {
        FAKE_TRY(reach_slot(&to, type));
        FAKE_TRY(reach_slot(&from, type));
        FAKE_RULE(!is_visible(from.heap), "a descriptor copy's source is shader-visible");
        FAKE_RULE(to.heap != from.heap || to.end <= from.first || from.end <= to.first,
                  "the sides of a descriptor copy overlap");
        write_slot(to.heap, to.slot++, &from.heap->slots[from.slot++].descriptor);
        fake.descriptors_copied++;
    }
    return S_OK;
}

static void METHOD copy_descriptors(void *self, UINT count, const D3D12_CPU_DESCRIPTOR_HANDLE *starts,
                                    const UINT *sizes, UINT source_count,
                                    const D3D12_CPU_DESCRIPTOR_HANDLE *source_starts, const UINT *source_sizes,
                                    D3D12_DESCRIPTOR_HEAP_TYPE type) {
    copy_slots((slot_ranges){count, starts, sizes}, (slot_ranges){source_count, source_starts, source_sizes}, type);
}

static void METHOD copy_descriptors_simple(void *self, UINT size, D3D12_CPU_DESCRIPTOR_HANDLE to,
                                           D3D12_CPU_DESCRIPTOR_HANDLE from, D3D12_DESCRIPTOR_HEAP_TYPE type) {
    copy_slots((slot_ranges){1, &to, &size}, (slot_ranges){1, &from, &size}, type);
}

static HRESULT read_slot(fake_slot *slot) {
    const fake_descriptor *descriptor = &slot->descriptor;
    fake_note_use(&slot->last_read);
    FAKE_RULE(slot->written_at <= fake_call.descriptor_writes,
              "a descriptor is rewritten while a list that reads it is in flight");
    FAKE_RULE(descriptor->kind != FAKE_VIEW_EMPTY, "a shader reads an empty descriptor");
    FAKE_RULE(!fake_is_released(descriptor->resource) && !fake_is_released(descriptor->counter),
              "a shader reads a descriptor of a released resource");
    if (descriptor->resource)
        fake_note_use(&descriptor->resource->object.last_use);
    if (descriptor->counter)
        fake_note_use(&descriptor->counter->object.last_use);
    return S_OK;
}

static void run_read(const fake_command *self) {
    read_slot(&((descriptor_heap *)self->objects[0])->slots[self->slot]);
}

void fake_record_descriptor_read(void *list, D3D12_GPU_DESCRIPTOR_HANDLE handle) {
    UINT slot;
    descriptor_heap *heap = find_visible_slot(handle, &slot);
    if (heap && ((fake_list *)list)->descriptor_heaps[heap->desc.Type] == heap)
        fake_record(list, (fake_command){run_read, {heap}, .slot = slot});
    else
        fake_violation("a shader reads a handle that is no slot in a heap that is set");
}

HRESULT fake_check_clear_handles(const fake_list *list, D3D12_GPU_DESCRIPTOR_HANDLE gpu,
                                 D3D12_CPU_DESCRIPTOR_HANDLE cpu) {
    UINT slot;
    const descriptor_heap *visible = find_visible_slot(gpu, &slot);
    const descriptor_heap *hidden = find_slot(cpu.ptr, &slot);
    FAKE_RULE(visible && list->descriptor_heaps[HEAP_TYPE(CBV_SRV_UAV)] == visible && hidden && !is_visible(hidden),
              "a clear needs a handle in a heap that is set, and one in a heap that is not shader-visible");
    return S_OK;
}

/* The command only keeps the heaps in flight. */
static void run_nothing(const fake_command *self) {
}

static HRESULT bind_heaps(fake_list *list, UINT count, descriptor_heap *const *given) {
    void *bound[COUNT_OF(list->descriptor_heaps)] = {0};
    FAKE_RULE(list->queue != BERTH_QUEUE_COPY, "a copy list sets no descriptor heaps");
    for (UINT index = 0; index < count; index++) {
        FAKE_RULE(given[index] && is_visible(given[index]), "a heap that is set is not shader-visible");
        FAKE_RULE(!bound[given[index]->desc.Type], "two heaps of one type are set");
        bound[given[index]->desc.Type] = given[index];
    }
    for (size_t type = 0; type < COUNT_OF(bound); type++) {
        fake_pin(bound[type]);
        fake_unpin(list->descriptor_heaps[type]);
        list->descriptor_heaps[type] = bound[type];
    }
    fake_record(list, (fake_command){run_nothing, {bound[0], bound[1]}});
    return S_OK;
}

static void METHOD set_heaps(void *self, UINT count, descriptor_heap *const *given) {
    bind_heaps(self, count, given);
}

static void *METHOD cpu_start(void *self, D3D12_CPU_DESCRIPTOR_HANDLE *start) {
    start->ptr = (SIZE_T)((descriptor_heap *)self)->start;
    return start;
}

static void *METHOD gpu_start(void *self, D3D12_GPU_DESCRIPTOR_HANDLE *start) {
    if (!is_visible(self))
        fake_violation("a heap that is not shader-visible has no GPU handles");
    start->ptr = is_visible(self) ? ((descriptor_heap *)self)->start | GPU_HANDLE_BIT : 0;
    return start;
}

static void *METHOD heap_desc(void *self, D3D12_DESCRIPTOR_HEAP_DESC *desc) {
    *desc = ((descriptor_heap *)self)->desc;
    return desc;
}

static void finish_heap(fake_object *self) {
    descriptor_heap *heap = (descriptor_heap *)self;
    if (fake_in_flight(&self->last_use))
        fake_violation("a descriptor heap is released while its work is in flight");
    descriptor_heap **link = &heaps;
    while (*link != heap)
        link = &(*link)->next;
    *link = heap->next;
    for (UINT slot = 0; slot < heap->slots_used; slot++)
        unpin_resources(&heap->slots[slot].descriptor);
    free(heap->slots);
}

static HRESULT METHOD create_heap(void *self, const D3D12_DESCRIPTOR_HEAP_DESC *desc, REFIID id,
                                  descriptor_heap **made) {
    static const ID3D12DescriptorHeapVtbl methods = {CHILD_METHODS, .GetDesc = AS_METHOD(heap_desc),
                                                     .GetCPUDescriptorHandleForHeapStart = AS_METHOD(cpu_start),
                                                     .GetGPUDescriptorHandleForHeapStart = AS_METHOD(gpu_start)};
    static const UINT max_visible[COUNT_OF(increments)] = {1000000, 2048};
    static uint64_t heaps_made;
    FAKE_ENTER();
    FAKE_RULE((UINT)desc->Type < COUNT_OF(increments) && desc->NumDescriptors,
              "a descriptor heap needs a type and a size");
    FAKE_RULE(!desc->Flags || desc->NumDescriptors <= max_visible[desc->Type],
              "a shader-visible heap holds at most 1,000,000 views or 2,048 samplers");
    *made = fake_new(sizeof **made, &methods, self, finish_heap);
    (*made)->desc = *desc;
    (*made)->start = ++heaps_made << 36;
    (*made)->slots = allocate_or_exit(desc->NumDescriptors, sizeof(fake_slot));
    (*made)->next = heaps;
    heaps = *made;
    return S_OK;
}

static UINT METHOD increment_of(void *self, D3D12_DESCRIPTOR_HEAP_TYPE type) {
    if ((UINT)type < COUNT_OF(increments))
        return increments[type];
    fake_violation("there is no such type of descriptor heap");
    return 0;
}

void fake_add_descriptor_methods(fake_device_methods *methods) {
    heaps = NULL;
    methods->CreateDescriptorHeap = AS_METHOD(create_heap);
    methods->GetDescriptorHandleIncrementSize = AS_METHOD(increment_of);
    methods->CopyDescriptors = AS_METHOD(copy_descriptors);
    methods->CopyDescriptorsSimple = AS_METHOD(copy_descriptors_simple);
}

void fake_add_descriptor_commands(fake_list_methods *methods) {
    methods->SetDescriptorHeaps = AS_METHOD(set_heaps);
}
