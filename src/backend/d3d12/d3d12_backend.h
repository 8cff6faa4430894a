#ifndef BERTH_BACKEND_D3D12_D3D12_BACKEND_H
#define BERTH_BACKEND_D3D12_D3D12_BACKEND_H

#include "backend/d3d12/com.h"

#include <berth/d3d12.h>

#include "base/atomic.h"
#include "device/backend.h"
#include "device/d3d12_rules.h"

typedef struct d3d12_fence {
    ID3D12Fence *native;
    void *event;
    shared_u32 event_in_use;
    shared_u64 last_signal; /* that Berth submitted */
} d3d12_fence;

typedef struct d3d12_heap {
    ID3D12DescriptorHeap *native;
    D3D12_CPU_DESCRIPTOR_HANDLE cpu;
    D3D12_GPU_DESCRIPTOR_HANDLE gpu;
    UINT step;
} d3d12_heap;

typedef struct d3d12_heaps {
    d3d12_heap views, colors, depths; /* the CPU's */
    d3d12_heap samplers;
    d3d12_heap feedback; /* shader-visible, for clearing MinMip maps, each at its view's index; made on first use */
    uint32_t view_count;
    d3d12_heap frames[BERTH_MAX_FRAMES_IN_FLIGHT];
} d3d12_heaps;

static inline D3D12_CPU_DESCRIPTOR_HANDLE d3d12_slot(const d3d12_heap *heap, uint32_t index) {
    return (D3D12_CPU_DESCRIPTOR_HANDLE){heap->cpu.ptr + (SIZE_T)index * heap->step};
}

typedef struct d3d12_backend {
    backend base;
    ID3D12Device *device;
    ID3D12Device1 *device_1;        /* null if the runtime is older */
    struct ID3D12Device8 *device_8; /* null without sampler feedback */
    void *budget_event;             /* null unless the adapter signals it */
    uint32_t budget_cookie;
    IDXGIAdapter3 *adapter; /* null if there are no budgets to ask for */
    void *dxgi;             /* the library, if Berth looked the adapter up */
    ID3D12CommandQueue *queues[BERTH_QUEUE_COUNT];
    d3d12_fence timelines[BERTH_QUEUE_COUNT];
    d3d12_traits traits;
    bool can_skip_zeroing;
    bool has_bindless;

    bool has_partial_blocks; /* at the edge of a compressed texture's top mip */
    D3D12_HEAP_PROPERTIES heap_properties[BERTH_MAX_TYPES];
    D3D12_COMMAND_LIST_TYPE list_types[BERTH_QUEUE_COUNT];
    d3d12_fence fence; /* for lists that are run with no timeline */
    uint64_t fence_value;
    ID3D12DescriptorHeap *clear_views[2]; /* one render-target view and one depth-stencil view */
    d3d12_heaps heaps;
} d3d12_backend;

extern const backend_ops berth__d3d12_ops;

/* Creates the back end, which is not yet under a manager. */
berth_status berth__d3d12_open(const berth_d3d12_desc *desc, backend **opened);

static inline d3d12_backend *d3d12_of(backend *self) {
    return (d3d12_backend *)self;
}

COLD berth_status berth__d3d12_failure(const d3d12_backend *d3d12, const char *call, HRESULT result);

FORCE_INLINE berth_status d3d12_status(const d3d12_backend *d3d12, const char *call, HRESULT result) {
    if (LIKELY(SUCCEEDED(result)))
        return BERTH_OK;
    berth_status status = berth__d3d12_failure(d3d12, call, result);
    return status == BERTH_OK ? BERTH_ERROR_DRIVER : status;
}

/* Calls a method that returns HRESULT, and yields a berth_status. */
#define D3D12_CALL(d3d12, object, method, ...) d3d12_status(d3d12, #method, COM_CALL(object, method, __VA_ARGS__))

/* A format that the device does not know supports nothing. */
static inline D3D12_FEATURE_DATA_FORMAT_SUPPORT d3d12_support(const d3d12_backend *d3d12, DXGI_FORMAT format) {
    D3D12_FEATURE_DATA_FORMAT_SUPPORT support = {.Format = format};
    if (FAILED(COM_CALL(d3d12->device, CheckFeatureSupport, D3D12_FEATURE_FORMAT_SUPPORT, &support, sizeof support)))
        return (D3D12_FEATURE_DATA_FORMAT_SUPPORT){.Format = format};
    return support;
}

/* The two heap types with a fixed state decide; others take the one that is asked for. */
static inline D3D12_RESOURCE_STATES d3d12_first_state(const d3d12_backend *d3d12, uint32_t type, uint32_t asked) {
    D3D12_HEAP_TYPE heap = d3d12->heap_properties[type].Type;
    return heap == D3D12_HEAP_TYPE_UPLOAD     ? D3D12_RESOURCE_STATE_GENERIC_READ
           : heap == D3D12_HEAP_TYPE_READBACK ? D3D12_RESOURCE_STATE_COPY_DEST
                                              : (D3D12_RESOURCE_STATES)asked;
}

FORCE_INLINE D3D12_RESOURCE_DESC d3d12_plain_buffer(uint64_t size) {
    return (D3D12_RESOURCE_DESC){.Dimension = D3D12_RESOURCE_DIMENSION_BUFFER,
                                 .Width = size,
                                 .Height = 1,
                                 .DepthOrArraySize = 1,
                                 .MipLevels = 1,
                                 .SampleDesc = {1, 0},
                                 .Layout = D3D12_TEXTURE_LAYOUT_ROW_MAJOR};
}

/* Sets the adapter, the sizes of memory and the device's name. */
void berth__d3d12_read_adapter(d3d12_backend *d3d12, IDXGIAdapter *given, char name[256]);
void berth__d3d12_read_budgets(backend *self, driver_budget budgets[BERTH_MAX_HEAPS]);
bool berth__d3d12_has_new_budgets(backend *self);
void berth__d3d12_leave_adapter(d3d12_backend *d3d12);

bool berth__d3d12_set_priority(backend *self, const native_block *block, berth_priority priority);
berth_status berth__d3d12_set_residency(backend *self, const native_block *const *blocks, uint32_t count,
                                        bool is_resident);
berth_status berth__d3d12_allocate(backend *self, const block_desc *order, native_block *block);
void berth__d3d12_release(backend *self, native_block *block);
berth_status berth__d3d12_map(backend *self, native_block *block, void **pointer);
void berth__d3d12_unmap(backend *self, native_block *block);
berth_status berth__d3d12_map_buffer(backend *self, uint32_t type, uint64_t native, void **pointer);
void berth__d3d12_unmap_buffer(backend *self, uint32_t type, uint64_t native);

berth_status berth__d3d12_describe(backend *self, resource_info *resource);
berth_status berth__d3d12_commit(d3d12_backend *d3d12, const block_desc *order, D3D12_HEAP_FLAGS flags,
                                 native_block *block);
berth_status berth__d3d12_bind(backend *self, resource_info *resource, const native_block *block, uint64_t offset);
/* It is described. */
berth_status berth__d3d12_create_reserved(d3d12_backend *d3d12, resource_info *resource);
uint64_t berth__d3d12_typed_limit(backend *self, berth_format format, uint32_t usage);
void berth__d3d12_destroy(backend *self, object_type type, uint64_t native);
void berth__d3d12_set_name(backend *self, object_type type, uint64_t native, const char *name);

D3D12_RESOURCE_DESC berth__d3d12_texture_info(const berth_texture_desc *desc);
bool berth__d3d12_adopt_native_shape(const berth_texture_desc *desc, berth_texture_shape *shape);
/* Of enum texture_flags. */
uint8_t berth__d3d12_texture_flags(const D3D12_RESOURCE_DESC *native);
/* Of the texture that a barrier is for, whose format need not be one that Berth lists. */
UINT berth__d3d12_planes(const barrier *item);

static inline UINT d3d12_subresource(const berth_texture_shape *shape, UINT mip, UINT layer, UINT plane) {
    return mip + (layer + plane * shape->layers) * shape->mips;
}

berth_status berth__d3d12_open_list(backend *self, berth_queue queue, own_list *list);
berth_status berth__d3d12_close_list(backend *self, void *list);
void berth__d3d12_destroy_list(backend *self, own_list *list);
berth_status berth__d3d12_run_list(backend *self, void *list);
berth_status berth__d3d12_clear_target(backend *self, void *list, uint64_t native, const berth_texture_shape *shape,
                                       bool poisons);
void berth__d3d12_copy_bytes(backend *self, void *list, uint64_t from, uint64_t to, const byte_copy *copies,
                             uint32_t count);
void berth__d3d12_copy_part(backend *self, void *list, const part_copy *copy);
void berth__d3d12_copy_texels(backend *self, void *list, const texel_copy *copy);

/* A texture goes from one queue to another in COMMON, which every type of queue knows. */
static inline uint32_t d3d12_uses_before(const barrier *item) {
    return item->flags & BARRIER_ACQUIRE ? BERTH_USE_GENERAL : item->before;
}

static inline uint32_t d3d12_uses_after(const barrier *item) {
    return item->flags & BARRIER_RELEASE ? BERTH_USE_GENERAL : item->after;
}

/* A placed target has to be discarded before its first use, and after each other resource's. */
static inline bool d3d12_needs_initialising(const barrier *item) {
    return item->shape && (item->shape->usage & (BERTH_TEXTURE_COLOR_TARGET | BERTH_TEXTURE_DEPTH_TARGET)) &&
           (!item->before || (item->flags & (BERTH_USE_DISCARD | BERTH_USE_ALIASED))) &&
           !(item->flags & BARRIER_RELEASE);
}

void berth__d3d12_barriers(backend *self, void *list, const barrier_batch *batch);

void berth__d3d12_enhanced_barriers(d3d12_backend *d3d12, void *list, const barrier_batch *batch);

berth_status berth__d3d12_open_descriptors(backend *self, descriptor_sizes sizes);
berth_status berth__d3d12_open_feedback_heap(d3d12_backend *d3d12);
void berth__d3d12_close_descriptors(backend *self);
berth_status berth__d3d12_create_view(backend *self, const view_plan *plan, descriptor *made);
berth_status berth__d3d12_create_sampler(backend *self, const berth_sampler_desc *desc, descriptor *made);
void berth__d3d12_write_slots(backend *self, uint32_t copy, const descriptor *all, uint32_t count);
berth_status berth__d3d12_write_table(backend *self, uint32_t copy, const descriptor *all, uint32_t count,
                                      berth_table *table);
void berth__d3d12_constant_view(d3d12_backend *d3d12, const descriptor *range, D3D12_CPU_DESCRIPTOR_HANDLE slot);
void berth__d3d12_target_view(d3d12_backend *d3d12, const view_plan *plan, D3D12_CPU_DESCRIPTOR_HANDLE slot);

berth_status berth__d3d12_open_fence(d3d12_backend *d3d12, d3d12_fence *fence);
void berth__d3d12_finish_fence(d3d12_fence *fence);
berth_status berth__d3d12_await_fence(d3d12_backend *d3d12, d3d12_fence *fence, uint64_t value, uint64_t timeout_ns,
                                      uint64_t *reached);
/* The queue is locked. */
berth_status berth__d3d12_execute(d3d12_backend *d3d12, berth_queue queue, ID3D12CommandList *const *lists,
                                  uint32_t count, const d3d12_fence *fence, uint64_t value);

/* A submission's two ends, between which the queue is locked. The second follows the first even if that fails. */
berth_status berth__d3d12_begin_submission(d3d12_backend *d3d12, const berth_submission *submission);
berth_status berth__d3d12_end_submission(d3d12_backend *d3d12, const berth_submission *submission, berth_status status);

berth_status berth__d3d12_open_timeline(backend *self, berth_queue queue);
berth_status berth__d3d12_submit(backend *self, const berth_submission *submission, const void *extras);
berth_status berth__d3d12_await(backend *self, berth_queue queue, uint64_t value, uint64_t timeout_ns,
                                uint64_t *reached);

berth_status berth__d3d12_reserve(backend *self, resource_info *resource);
berth_status berth__d3d12_map_tiles(backend *self, const berth_submission *submission, tile_batch tiles);

#ifdef HAS_SAMPLER_FEEDBACK
berth_status berth__d3d12_describe_feedback(d3d12_backend *d3d12, resource_info *resource);
berth_status berth__d3d12_commit_feedback(d3d12_backend *d3d12, const block_desc *order, D3D12_HEAP_FLAGS flags,
                                          native_block *block);
berth_status berth__d3d12_place_feedback(d3d12_backend *d3d12, resource_info *resource, const native_block *block,
                                         uint64_t offset);
berth_status berth__d3d12_feedback_view(d3d12_backend *d3d12, const view_plan *plan, const descriptor *made);
berth_status berth__d3d12_decode_feedback(backend *self, void *list, uint64_t map, uint64_t decoded);
void berth__d3d12_clear_feedback(backend *self, void *list, uint64_t map, const descriptor *view, bool is_first);
#endif

#endif
