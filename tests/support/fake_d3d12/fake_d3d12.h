/* Strictly fakes the Direct3D 12 interfaces, for what neither Wine nor vkd3d has: heap tier 1, UMA, GPU_UPLOAD, tight
 * alignment, enhanced barriers, tiles, budgets that change, and removal. It holds real bytes, counts every reference,
 * and rejects what the runtime or its debug layer would. Use one device at a time, on one thread.
 *
 * Its GPU is as slow as can be. Reading a fence gives the old value, and then runs the work up to that fence's next
 * signal, and what that work waits for. States and hazards are checked as commands run. Work is in flight until the
 * host has read a fence value that follows it. */
#ifndef BERTH_TESTS_FAKE_D3D12_H
#define BERTH_TESTS_FAKE_D3D12_H

#include "backend/d3d12/com.h"

#include <berth/d3d12.h>

#include "device/d3d12_rules.h"

#define FAKE_ID_LIST_7 COM_ID(0xdd171223, 0x8b61, 0x4769, 0x90, 0xe3, 0x16, 0x0c, 0xcd, 0xe4, 0xe2, 0xc1)
/* What a discard, or a transition from the UNDEFINED layout, leaves in a texture. */
#define FAKE_DISCARDED_BYTE 0xD5

typedef enum small_answer {
    SMALL_GRANTED,
    SMALL_DECLINED,
    SMALL_FAILS,
} small_answer;

/* A vector clock: for each queue, a number of ExecuteCommandLists calls. */
typedef struct fake_clock {
    uint64_t calls[BERTH_QUEUE_COUNT];
} fake_clock;

/* A COM object. It is released when it has no references. A pin keeps its memory after that, so that a stale use is
 * reported as a violation and does not crash. */
typedef struct fake_object {
    const void *methods;
    ULONG references;
    struct fake_object *parent; /* its heap or the device, to which it holds a reference */
    void (*finish)(struct fake_object *self);
    void (*free_members)(struct fake_object *self); /* called once there is no reference and no pin */
    uint64_t pins;
    fake_clock last_use;
    WCHAR name[32];
} fake_object;

typedef struct fake_heap {
    fake_object object;
    D3D12_HEAP_DESC desc;
    uint8_t *bytes; /* null in the heap that stands for a reserved resource's addresses */
    uint64_t address;
    struct fake_heap *next, **link;
    struct fake_resource *resources;
    uint32_t resource_count;
    int residency;
    uint32_t priority; /* 0 until it is set */
    struct fake_heap_history *history;
} fake_heap;

/* The state of a subresource after the commands that have run so far. */
typedef struct fake_subresource {
    D3D12_RESOURCE_STATES state; /* COMMON under enhanced barriers */
    D3D12_BARRIER_LAYOUT layout; /* COMMON under legacy barriers */
    bool initialised;
    uint64_t offset, size; /* in the resource */
    struct fake_history *history;
} fake_subresource;

typedef struct fake_resource {
    fake_object object;
    D3D12_RESOURCE_DESC desc;
    berth_texture_shape shape;
    D3D12_CLEAR_VALUE clear;
    fake_heap *heap;
    uint64_t offset, size; /* in the heap */
    bool committed;
    D3D12_RESOURCE_STATES fixed_state; /* a state that the resource can never leave, or 0 */
    bool handed_over;                  /* an aliasing barrier has given its memory away since its last use */
    uint32_t maps;
    fake_subresource *subresources;
    D3D12_MIP_REGION region; /* of a MinMip map, whose `shape` is that of its cells */
    bool was_cleared;
    struct fake_tiling *tiling;         /* null unless it is reserved */
    struct fake_resource *next, **link; /* in the heap */
} fake_resource;

typedef struct fake_state {
    d3d12_traits traits;
    bool old_runtime; /* knows only the first Windows 10's feature queries, and lacks IDXGIAdapter3 */
    /* This is on for the rebar profile. A subresource to which no legacy barrier has given a state then follows the
     * enhanced rules, which allow more than promotion does: turn it off to hold legacy code to the legacy rules
     * alone. */
    bool enhanced_barriers;
    bool sampler_feedback;  /* on from tiled tier 2 */
    uint64_t feedback_size; /* the smallest size that the fake reports for a MinMip map */
    small_answer small;
    bool removed;
    uint64_t budgets[2];
    uint64_t calls;           /* the number of calls to methods that can fail */
    uint64_t call_failure_at; /* the number of the one call that fails */
    HRESULT failure;

    uint64_t usage[2];
    uint32_t objects;
    uint32_t small_probes;
    uint64_t evictions, returns;            /* how often a heap was evicted, and made resident */
    void *budget_event;                     /* the registered budget event, on Windows */
    uint64_t executions[BERTH_QUEUE_COUNT]; /* ExecuteCommandLists calls */
    uint64_t queue_waits;
    uint64_t mapping_calls, tiles_mapped, tiles_unmapped;
    uint64_t feedback_decodes, feedback_clears; /* counted when they are recorded */
    uint64_t copies;                            /* counted when they are recorded */
    uint64_t barrier_calls, barriers;           /* legacy and enhanced, counted when they are recorded */
    uint64_t enhanced_barrier_calls;            /* those of barrier_calls that were enhanced */
    uint64_t views_made;                        /* includes samplers */
    uint64_t descriptor_copy_calls, descriptors_copied;
    UINT barrier_syncs; /* all the scopes that enhanced barriers have named */
    uint32_t warnings;  /* how many warnings the debug layer would give */
    uint32_t violations;
    char first_violation[256]; /* the first message since `violations` was 0 */
    char violation[256];       /* the latest message */
    fake_object *device;
} fake_state;

extern fake_state fake;

/* Returns the traits of the profile tier1, tier2, rebar or uma. Their tiers of tiled resources are 0, 2, 4 and 1. */
d3d12_traits fake_traits_named(const char *name);
/* Creates the fake device. The caller gets one reference to the device, the adapter and each of the three queues. */
berth_d3d12_desc fake_d3d12_open(d3d12_traits traits);
/* Fails the test if a rule was broken, a warning was given or an object is still alive. */
void fake_d3d12_expect_clean(void);

/* Returns the tightly packed bytes of a subresource or a buffer. The resource must not be a reserved resource. */
uint8_t *fake_texels(const fake_resource *resource, uint32_t subresource);
uint32_t fake_subresource_count(const fake_resource *resource);

/* A range of subresources. A count of 0 reaches to the last one. */
typedef struct fake_range {
    UINT first_mip, mips, first_layer, layers, first_plane, planes;
} fake_range;

/* What a draw or a dispatch does to one resource. */
typedef struct fake_access {
    void *resource;
    D3D12_RESOURCE_STATES state;
    D3D12_BARRIER_SYNC sync; /* 0 for all that the state implies */
    D3D12_BARRIER_ACCESS
    access; /* 0 for all that the state implies; a build of an acceleration structure has to say that it writes */
    D3D12_BARRIER_LAYOUT layout; /* expected under enhanced barriers; 0 is any that allows the access */
    fake_range range;            /* of a texture */
    uint64_t offset, size;       /* of a buffer; a size of 0 reaches to its end */
} fake_access;

/* Records the access, which is checked like any command but changes no bytes. */
void fake_record_access(void *list, fake_access access);

typedef enum fake_view_kind {
    FAKE_VIEW_EMPTY,
    FAKE_VIEW_CBV,
    FAKE_VIEW_SRV,
    FAKE_VIEW_UAV,
    FAKE_VIEW_RTV,
    FAKE_VIEW_DSV,
    FAKE_VIEW_SAMPLER,
} fake_view_kind;

typedef struct fake_descriptor {
    fake_view_kind kind;
    bool described;          /* if not, it is the resource's default view, and the union is zeros */
    fake_resource *resource; /* set for a view by address too; null in a sampler or a null view */
    fake_resource *counter;  /* the UAV counter, or the texture paired with a MinMip map */
    fake_range range;        /* of a texture, with its counts filled in */
    union {
        D3D12_CONSTANT_BUFFER_VIEW_DESC cbv;
        D3D12_SHADER_RESOURCE_VIEW_DESC srv;
        D3D12_UNORDERED_ACCESS_VIEW_DESC uav;
        D3D12_RENDER_TARGET_VIEW_DESC rtv;
        D3D12_DEPTH_STENCIL_VIEW_DESC dsv;
        D3D12_SAMPLER_DESC sampler;
    };
} fake_descriptor;

/* Each function returns the descriptor in a slot, or null if the handle is not that of a slot in a live heap. */
const fake_descriptor *fake_cpu_descriptor(D3D12_CPU_DESCRIPTOR_HANDLE handle);
const fake_descriptor *fake_gpu_descriptor(D3D12_GPU_DESCRIPTOR_HANDLE handle);
/* Records that a shader reads the slot, whose heap the list must have set. The slot must not change while the list is
 * in flight, nor be empty or name a released resource when it runs. To check the resource's state too, record an
 * access. */
void fake_record_descriptor_read(void *list, D3D12_GPU_DESCRIPTOR_HANDLE handle);
/* Records WriteSamplerFeedback of that mip at a texel of the top mip. The slot must stay valid, as for a read. */
void fake_record_feedback(void *list, D3D12_GPU_DESCRIPTOR_HANDLE handle, UINT x, UINT y, uint8_t mip);

#endif
