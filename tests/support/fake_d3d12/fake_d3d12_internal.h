/* Declares what the files of the Direct3D 12 fake share. */
#ifndef BERTH_TESTS_FAKE_D3D12_INTERNAL_H
#define BERTH_TESTS_FAKE_D3D12_INTERNAL_H

#include "support/fake_d3d12/fake_d3d12.h"

#include "device/shape.h"
#include "support/harness/test.h"

#define METHOD STDMETHODCALLTYPE
/* Methods take their object as void *, so that one can serve several interfaces. */
#define AS_METHOD(function) (void *)(function)
#define COUNTING_METHODS .AddRef = AS_METHOD(fake_hold), .Release = AS_METHOD(fake_release)
#define UNKNOWN_METHODS .QueryInterface = AS_METHOD(fake_query), COUNTING_METHODS
#define CHILD_METHODS UNKNOWN_METHODS, .SetName = AS_METHOD(fake_set_name)

#define STATE(name) ((UINT)D3D12_RESOURCE_STATE_##name)
#define SYNC(name) ((UINT)D3D12_BARRIER_SYNC_##name)
#define ACCESS(name) ((UINT)D3D12_BARRIER_ACCESS_##name)
#define LAYOUT(name) D3D12_BARRIER_LAYOUT_##name
#define ALLOWS(resource, name) (((resource)->desc.Flags & D3D12_RESOURCE_FLAG_ALLOW_##name) != 0)

/* Newer headers call this stage INDEX_INPUT, and older ones INPUT_ASSEMBLER, so its value is written out. */
#define SYNC_INDEX_INPUT 0x4U
#define TARGET_FLAGS (D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET | D3D12_RESOURCE_FLAG_ALLOW_DEPTH_STENCIL)
#define STRUCTURE_READ ACCESS(RAYTRACING_ACCELERATION_STRUCTURE_READ)
#define STRUCTURE_WRITE ACCESS(RAYTRACING_ACCELERATION_STRUCTURE_WRITE)
#define WRITE_ACCESSES                                                                                        \
    (ACCESS(RENDER_TARGET) | ACCESS(UNORDERED_ACCESS) | ACCESS(DEPTH_STENCIL_WRITE) | ACCESS(STREAM_OUTPUT) | \
     ACCESS(COPY_DEST) | ACCESS(RESOLVE_DEST) | STRUCTURE_WRITE)

#define FAKE_ENTER()                     \
    do {                                 \
        HRESULT admitted = fake_admit(); \
        if (FAILED(admitted))            \
            return admitted;             \
    } while (0)

#define FAKE_RULE(condition, rule)       \
    do {                                 \
        if (!(condition))                \
            return fake_violation(rule); \
    } while (0)

/* Returns from the caller if a step fails. The step reports its own violation. */
#define FAKE_TRY(step)           \
    do {                         \
        if (FAILED(step))        \
            return E_INVALIDARG; \
    } while (0)

static inline bool has_all(UINT bits, UINT wanted) {
    return (bits & wanted) == wanted;
}

static inline bool is_buffer(const fake_resource *resource) {
    return resource->desc.Dimension == D3D12_RESOURCE_DIMENSION_BUFFER;
}

static inline bool is_simultaneous(const fake_resource *resource) {
    return is_buffer(resource) || ALLOWS(resource, SIMULTANEOUS_ACCESS);
}

/* The second plane of a video texture is given as many bytes as the first. */
static inline UINT planes_of(const D3D12_RESOURCE_DESC *desc, const berth_texture_shape *shape) {
    return desc->Format == DXGI_FORMAT_NV12 ? 2 : shape_planes(shape);
}

static inline bool has_enhanced_barriers(void) {
    return fake.enhanced_barriers && !fake.old_runtime;
}

/* Objects. */

HRESULT METHOD fake_query(void *self, REFIID id, void **object);
ULONG METHOD fake_hold(void *self);
ULONG METHOD fake_release(void *self);
HRESULT METHOD fake_set_name(void *self, const WCHAR *name);
void *fake_new(size_t size, const void *methods, fake_object *parent, void (*finish)(fake_object *self));
/* fake_pin, fake_unpin and fake_is_released accept null. */
void fake_pin(void *object);
void fake_unpin(void *object);
bool fake_is_released(const void *object);
HRESULT fake_violation(const char *rule);
HRESULT fake_admit(void);
/* Returns the array, with room for `count` items. */
void *fake_grow(void *items, size_t *capacity, size_t count, size_t item_size);

/* Memory. */

/* Returns the smallest buffer that contains the range of addresses, or null. */
fake_resource *fake_buffer_at(D3D12_GPU_VIRTUAL_ADDRESS address, uint64_t size);
/* Replaces zero counts with the actual counts, and returns whether the range lies inside the resource. */
bool fake_resolve_range(const fake_resource *resource, fake_range *range);
/* Returns the range of one subresource, or of D3D12_RESOURCE_BARRIER_ALL_SUBRESOURCES. Check it with
 * fake_resolve_range. */
fake_range fake_range_of(const fake_resource *resource, UINT subresource);
UINT fake_range_size(fake_range range);
UINT fake_range_item(const fake_resource *resource, fake_range range, UINT item);
/* Returns the typeless format, or the format itself if it has none. */
DXGI_FORMAT fake_family(DXGI_FORMAT format);

/* Tiles. */

/* Creates a reserved resource in a heap of its own, which has addresses and tracks hazards but holds no bytes. */
HRESULT fake_place_reserved(const D3D12_RESOURCE_DESC *desc, D3D12_RESOURCE_STATES state,
                            const D3D12_CLEAR_VALUE *clear, void **object);
bool fake_is_heap(const void *object);
void fake_free_tiles(fake_resource *resource);
/* Returns where the running call finds the byte at `offset` of a subresource, or null if its tile is not mapped.
 * Reduces `size` to the number of bytes that are contiguous there. */
uint8_t *fake_reach(fake_resource *resource, UINT subresource_index, uint64_t offset, uint64_t *size);
void fake_fill(fake_resource *resource, UINT subresource, uint8_t byte);
void METHOD fake_update_tile_mappings(void *queue, fake_resource *resource, UINT region_count,
                                      const D3D12_TILED_RESOURCE_COORDINATE *starts,
                                      const D3D12_TILE_REGION_SIZE *sizes, fake_heap *heap, UINT range_count,
                                      const D3D12_TILE_RANGE_FLAGS *flags, const UINT *offsets, const UINT *counts,
                                      D3D12_TILE_MAPPING_FLAGS mapping_flags);

/* Commands. */

/* The scopes of an enhanced barrier, or of a legacy barrier that is treated as one. */
typedef struct fake_scopes {
    UINT sync_before, sync_after, access_before, access_after;
} fake_scopes;

/* A legacy transition has states, and an enhanced barrier has scopes and layouts. */
typedef struct fake_barrier {
    UINT state_before, state_after;
    fake_scopes scopes;
    D3D12_BARRIER_LAYOUT layout_before, layout_after;
    UINT flags;
} fake_barrier;

typedef struct fake_use {
    UINT state, sync, access;
    D3D12_BARRIER_LAYOUT layout;
    uint64_t offset, size; /* of a buffer */
    bool initialises;
} fake_use;

/* One side of a copy, as rows of bytes. */
typedef struct fake_rows {
    UINT subresource;
    uint64_t offset, row_pitch, slice_pitch;
} fake_rows;

typedef struct fake_command {
    void (*run)(const struct fake_command *self);
    void *objects[2]; /* in flight with the command; for a copy, the destination and the source */
    fake_range range;
    union {
        fake_use use;
        fake_barrier barrier;
        struct {
            fake_rows sides[2];
            uint64_t row_bytes, rows, slices;
            bool whole;
        } copy;
        struct {
            UINT tile, heap_tile;
        } mapping;
        UINT slot;
        uint64_t cell;
    };
    uint8_t fill; /* the byte that a clear writes; one byte stands for every value but zero */
} fake_command;

/* The commands that a list recorded between two resets. The list and each submission have a reference. */
typedef struct fake_recording {
    uint32_t references;
    fake_command *commands;
    size_t count, capacity;
} fake_recording;

typedef struct fake_list {
    fake_object object;
    berth_queue queue; /* the queue that runs lists of this type */
    bool open;
    bool broken;
    struct fake_allocator *allocator;
    uint64_t allocator_resets; /* the allocator's `resets` when the list was recorded */
    fake_recording *recording;
    void *descriptor_heaps[2]; /* the heaps that are set, by type */
} fake_list;

/* Creates an empty recording. The caller holds its only reference. */
fake_recording *fake_new_recording(void);
void fake_append(fake_recording *recording, fake_command command);
/* Marks the objects that the commands use as in flight, and adds a reference to the recording. */
fake_recording *fake_launch(fake_recording *recording, berth_queue queue, uint64_t call);
void fake_record(fake_list *list, fake_command command);
/* Marks the list as in flight. Returns a reference to its commands, or null if it cannot be executed. */
fake_recording *fake_submit_list(fake_list *list, berth_queue queue, uint64_t call);
void fake_drop_recording(fake_recording *recording);

/* Queues. */

/* The ExecuteCommandLists call that is running. */
typedef struct fake_running {
    berth_queue queue;
    fake_clock clock;              /* includes this call and the calls that it is ordered after */
    uint64_t number;               /* counts the calls of all queues */
    uint64_t descriptor_writes;    /* the number of descriptor writes before it was submitted */
    const fake_resource *resource; /* for messages */
    UINT subresource;
} fake_running;

extern fake_running fake_call;

/* Returns the queue of a list type, or BERTH_QUEUE_COUNT if the fake has no such queue. */
berth_queue fake_queue_of_type(D3D12_COMMAND_LIST_TYPE type);
D3D12_COMMAND_LIST_TYPE fake_type_of_queue(berth_queue queue);
ID3D12CommandQueue *fake_new_queue(berth_queue queue);
/* Queues commands that are in no list, as a call of their own. */
void fake_queue_commands(void *self, fake_recording *recording);
bool fake_in_flight(const fake_clock *last_use);
/* Notes a use by the running call. */
void fake_note_use(fake_clock *last_use);

/* Hazards between queues, and between aliases. */

typedef struct fake_interval {
    uint64_t begin, end, value;
} fake_interval;

/* A list of intervals, which are sorted and never overlap. */
typedef struct fake_intervals {
    fake_interval *items;
    size_t count, capacity;
} fake_intervals;

void fake_paint(fake_intervals *intervals, uint64_t begin, uint64_t end, uint64_t value);
bool fake_is_painted(const fake_intervals *intervals, uint64_t begin, uint64_t end);
void fake_free_heap_history(fake_heap *heap);
/* Notes an access, and checks it against the other queues. `offset` counts from the subresource's start. */
HRESULT fake_check_queues(fake_resource *resource, UINT subresource_index, uint64_t offset, uint64_t size, bool writes);
/* The resource takes its memory over, by a use or by an enhanced barrier with these stages. */
HRESULT fake_claim_memory(fake_resource *resource, UINT stages_before, UINT stages_after);
/* Returns whether another resource that still exists was the last to write any of its memory. */
bool fake_is_overwritten(fake_resource *resource);
/* Marks a placed target as uninitialised if an alias has written its memory. */
void fake_notice_aliases(fake_resource *resource);
void fake_note_write(fake_resource *resource, uint64_t offset, uint64_t size);
void fake_run_aliasing_barrier(const fake_command *self);

/* States, and hazards within a call. */

/* Earlier accesses, and how far barriers have synchronised them. If `stages` is 0, no access is pending. */
typedef struct fake_pending {
    UINT stages, access;
    UINT unwaited, unflushed; /* the stages not yet waited for, and the writes not yet flushed */
    UINT ordered, visible;    /* the stages ordered after the accesses, and the accesses that see them */
} fake_pending;

typedef struct fake_history {
    bool promoted; /* its state came by promotion */
    bool legacy;   /* creation or a legacy barrier gave it a state other than COMMON */
    bool enhanced; /* it has had an enhanced barrier in this call, or one has left it outside COMMON */
    bool split;
    fake_barrier split_start;
    fake_clock last_write;
    fake_intervals written, read; /* the bytes of the pending accesses */
    struct {
        uint64_t number;
        size_t globals_seen;
        bool busy;              /* it has had a use or a barrier */
        bool transitioned;      /* it has had a legacy transition */
        bool closed;            /* its last barrier had SyncAfter NONE */
        bool inactive;          /* its last barrier had AccessAfter NO_ACCESS */
        UINT excluded_accesses; /* the accesses that its last barrier left out */
        UINT last_stages;       /* the after stages of its last barrier */
        fake_pending write, reads;
    } call;
} fake_history;

/* Brings the subresource into the running call, and makes messages name it. */
fake_history *fake_touch(fake_resource *resource, UINT subresource_index);
void fake_use_subresource(fake_resource *resource, UINT subresource, fake_use use);
/* Fills the subresource with FAKE_DISCARDED_BYTE. */
void fake_scramble(fake_resource *resource, UINT subresource);
void fake_end_call(void);
/* Returns the stages and the access that a legacy state stands for. */
fake_use fake_use_in_state(UINT state, berth_queue queue);
HRESULT fake_check_state(const fake_resource *resource, UINT state, berth_queue queue);

/* Expands aggregate scopes such as SYNC_ALL into the single stages that the queue has. */
UINT fake_stages(UINT sync, berth_queue queue);
void fake_forget_globals(void);
void fake_run_global_barrier(const fake_command *self);
void fake_catch_up(fake_history *history);
/* Applies a barrier to the pending accesses. Returns whether it waits for all of them. */
bool fake_pass_barrier(fake_history *history, fake_scopes scopes);
HRESULT fake_check_order(const fake_resource *resource, fake_history *history, fake_use use);
/* Returns whether all of the running call's accesses to the resource come before a barrier or a use with these
 * stages. */
bool fake_is_finished(const fake_resource *resource, UINT stages_before, UINT stages_after);

HRESULT fake_check_scope(const fake_resource *resource, UINT sync, UINT access, berth_queue queue);
HRESULT fake_check_layout(const fake_resource *texture, D3D12_BARRIER_LAYOUT layout, UINT access, berth_queue queue);

/* Descriptors. */

uint64_t fake_descriptor_writes(void);
HRESULT fake_check_clear_handles(const fake_list *list, D3D12_GPU_DESCRIPTOR_HANDLE gpu,
                                 D3D12_CPU_DESCRIPTOR_HANDLE cpu);
HRESULT fake_write_descriptor(D3D12_CPU_DESCRIPTOR_HANDLE handle, const fake_descriptor *descriptor);

/* Each file adds its methods. The functions that add device methods also reset any state left by an earlier device. */

typedef ID3D12Device8Vtbl fake_device_methods;
typedef ID3D12GraphicsCommandList7Vtbl fake_list_methods;

void fake_add_memory_methods(fake_device_methods *methods);
void fake_add_queue_methods(fake_device_methods *methods);
void fake_add_command_methods(fake_device_methods *methods);
void fake_add_descriptor_methods(fake_device_methods *methods);
void fake_add_view_methods(fake_device_methods *methods);
void fake_add_tile_methods(fake_device_methods *methods);
void fake_add_feedback_methods(fake_device_methods *methods);
void fake_add_feedback_commands(fake_list_methods *methods);
void fake_add_copy_commands(fake_list_methods *methods);
void fake_add_legacy_commands(fake_list_methods *methods);
void fake_add_enhanced_commands(fake_list_methods *methods);
void fake_add_descriptor_commands(fake_list_methods *methods);

#endif
