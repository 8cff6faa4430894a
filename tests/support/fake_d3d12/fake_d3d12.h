/* A strict fake of the Direct3D 12 interfaces, for what neither Wine nor vkd3d has: heap tier 1, UMA, GPU_UPLOAD, tight
 * alignment, enhanced barriers, tiles, budgets that change, and removal. It holds real bytes, counts every reference,
 * and rejects what the runtime or its debug layer would. One at a time, on one thread.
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

/* With no references it is released. Pins then keep its memory, so that a stale use is a violation and no crash. */
typedef struct fake_object {
    const void *methods;
    ULONG references;
    struct fake_object *parent; /* which it holds: its heap, or the device */
    void (*finish)(struct fake_object *self);
    void (*free_members)(struct fake_object *self); /* after the last pin */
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

/* As of the commands that have run. */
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
    D3D12_RESOURCE_STATES fixed_state; /* that it keeps for life, or 0 */
    bool handed_over;                  /* by an aliasing barrier, since its last use */
    uint32_t maps;
    fake_subresource *subresources;
    D3D12_MIP_REGION region; /* of a MinMip map, whose `shape` is that of its cells */
    bool was_cleared;
    struct fake_tiling *tiling;         /* null unless it is reserved */
    struct fake_resource *next, **link; /* in the heap */
} fake_resource;

typedef struct fake_state {
    d3d12_traits traits;
    bool old_runtime; /* it knows no feature query newer than Windows 10's first, and no IDXGIAdapter3 */
    /* On for the rebar profile. A subresource to which no legacy barrier has given a state then follows the enhanced
     * rules, which allow more than promotion does: turn it off to hold legacy code to the legacy rules alone. */
    bool enhanced_barriers;
    bool sampler_feedback;  /* on from tiled tier 2 */
    uint64_t feedback_size; /* that a MinMip map is said to need, at least */
    small_answer small;
    bool removed;
    uint64_t budgets[2];
    uint64_t calls;           /* of methods that can fail */
    uint64_t call_failure_at; /* the number of the one call that fails */
    HRESULT failure;

    uint64_t usage[2];
    uint32_t objects;
    uint32_t small_probes;
    uint64_t evictions, returns;            /* of heaps */
    void *budget_event;                     /* that is registered, on Windows */
    uint64_t executions[BERTH_QUEUE_COUNT]; /* ExecuteCommandLists calls */
    uint64_t queue_waits;
    uint64_t mapping_calls, tiles_mapped, tiles_unmapped;
    uint64_t feedback_decodes, feedback_clears; /* recorded */
    uint64_t copies;                            /* recorded */
    uint64_t barrier_calls, barriers;           /* recorded, of both sorts */
    uint64_t enhanced_barrier_calls;            /* those of barrier_calls that were enhanced */
    uint64_t views_made;                        /* samplers too */
    uint64_t descriptor_copy_calls, descriptors_copied;
    UINT barrier_syncs; /* all the scopes that enhanced barriers have named */
    uint32_t warnings;  /* that the debug layer would give */
    uint32_t violations;
    char first_violation[256]; /* since the count was 0 */
    char violation[256];       /* the last */
    fake_object *device;
} fake_state;

extern fake_state fake;

/* tier1, tier2, rebar or uma, whose tiers of tiled resources are 0, 2, 4 and 1. */
d3d12_traits fake_traits_named(const char *name);
/* The caller has one reference to the device, the adapter and each of the three queues. */
berth_d3d12_desc fake_d3d12_open(d3d12_traits traits);
/* No rule was broken, and every object is gone. */
void fake_d3d12_expect_clean(void);

/* A subresource's plane, tightly packed, or a buffer's bytes. It is not reserved. */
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
    D3D12_BARRIER_LAYOUT layout; /* to find under enhanced barriers; 0 for any that allows the access */
    fake_range range;            /* of a texture */
    uint64_t offset, size;       /* of a buffer; a size of 0 means all the rest */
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
    fake_resource *resource; /* also of a view by address; null in a sampler or a null view */
    fake_resource *counter;  /* or the texture that a MinMip map is paired with */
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

/* Null if the handle is not that of a slot in a live heap. */
const fake_descriptor *fake_cpu_descriptor(D3D12_CPU_DESCRIPTOR_HANDLE handle);
const fake_descriptor *fake_gpu_descriptor(D3D12_GPU_DESCRIPTOR_HANDLE handle);
/* A shader reads the slot, whose heap the list must have set. The slot must not change while the list is in flight, nor
 * be empty or name a released resource when it runs. To check the resource's state too, record an access. */
void fake_record_descriptor_read(void *list, D3D12_GPU_DESCRIPTOR_HANDLE handle);
/* Records WriteSamplerFeedback of that mip at a texel of the top mip. The slot must stay valid, as for a read. */
void fake_record_feedback(void *list, D3D12_GPU_DESCRIPTOR_HANDLE handle, UINT x, UINT y, uint8_t mip);

#endif
