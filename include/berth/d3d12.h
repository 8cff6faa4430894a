/* Berth on Direct3D 12.
 *
 * The manager holds a reference on the device, the adapter and each queue until berth_destroy. No function here adds a
 * reference to the object that it returns; call AddRef to keep it after its handle is destroyed. */
#ifndef BERTH_D3D12_H
#define BERTH_D3D12_H

#include <berth/descriptor.h>

/* Elsewhere the runtime is vkd3d, whose headers the engine includes itself. */
#ifdef _WIN32
#include <dxgi.h>

#include <d3d12.h>
#endif

struct D3D12_RESOURCE_DESC;
struct ID3D12CommandQueue;
struct ID3D12DescriptorHeap;
struct ID3D12Device;
struct ID3D12Fence;
struct ID3D12Heap;
struct ID3D12Resource;
struct IDXGIAdapter;

/* Describes a manager to create on a Direct3D 12 device. */
typedef struct berth_d3d12_desc {
    struct ID3D12Device *device; /* The engine's device. Required. */
    /* The device's adapter, for the sizes and budgets of memory. If it is null, Berth looks it up through DXGI. Where
     * there is no DXGI, each heap is taken to have BERTH_MAX_SIZE bytes, and only the runtime's refusal limits it. */
    struct IDXGIAdapter *adapter;
    /* The engine's queues, by berth_queue. Any may be null; only calls that submit need one. */
    struct ID3D12CommandQueue *queues[BERTH_QUEUE_COUNT];
    /* Records legacy barriers even if the device has enhanced ones, for an engine that records legacy ones itself. */
    bool legacy_barriers;
    berth_config config; /* The settings that all back ends share. All zeros is the defaults. */
    /* Turns tight alignment off even if the device has it, for capture tools that cannot replay it. */
    bool no_tight_alignment;
} berth_d3d12_desc;

/* Creates a manager for a Direct3D 12 device. Destroy it with berth_destroy. */
BERTH_API berth_status berth_d3d12_create(const berth_d3d12_desc *desc, berth_manager **gpu);

/* Returns a buffer's resource; for a slice, its pool's. Takes no lock. Logs and returns null for a bad handle. */
BERTH_API struct ID3D12Resource *berth_d3d12_buffer(berth_manager *gpu, berth_buffer buffer);

/* Returns a texture's resource. Takes no lock. Logs and returns null for a bad handle. */
BERTH_API struct ID3D12Resource *berth_d3d12_texture(berth_manager *gpu, berth_texture texture);

/* Returns the heap that holds an allocation. Place resources in it at the allocation's offset. Returns null for a
 * committed or imported resource, and for a bad handle. */
BERTH_API struct ID3D12Heap *berth_d3d12_heap(berth_manager *gpu, berth_allocation allocation);

/* Returns a description that creates the buffer `native`, which is borrowed until the buffer is created. Add a name and
 * the memory to it. If its Alignment is 0, Berth requests the smallest. */
BERTH_API berth_buffer_desc berth_d3d12_buffer_desc(const struct D3D12_RESOURCE_DESC *native);

/* Returns a description that creates the texture `native`, which is borrowed until the texture is created. Add a name
 * and the memory to it. If its Alignment is 0, Berth requests the smallest. For a typeless format, set shape.format to
 * the format of clear values and copies. */
BERTH_API berth_texture_desc berth_d3d12_texture_desc(const struct D3D12_RESOURCE_DESC *native);

/* Gives a handle to a buffer that the engine created. Berth holds a reference until the buffer is freed, which with
 * frames is later than berth_buffer_destroy. `name` may be null. Berth does not map an imported buffer, so it cannot
 * write one in an UPLOAD heap or read one in a READBACK heap. */
BERTH_API berth_status berth_d3d12_buffer_import(berth_manager *gpu, struct ID3D12Resource *native, const char *name,
                                                 berth_buffer *buffer);

/* Gives a handle to a texture that the engine created, such as a swap-chain buffer. Berth holds a reference until the
 * texture is freed, which with frames is later than berth_texture_destroy; before ResizeBuffers, use
 * berth_texture_destroy_now. `name` may be null. */
BERTH_API berth_status berth_d3d12_texture_import(berth_manager *gpu, struct ID3D12Resource *native, const char *name,
                                                  berth_texture *texture);

/* Attaches to a raw allocation the resource that the engine placed on it. Berth adds a reference, and releases it when
 * the allocation is destroyed, or when another resource or null is attached. */
BERTH_API berth_status berth_d3d12_attach(berth_manager *gpu, berth_allocation allocation,
                                          struct ID3D12Resource *native);

/* Returns the resource that is attached to a raw allocation, or null if there is none or the handle is bad. */
BERTH_API struct ID3D12Resource *berth_d3d12_attached(berth_manager *gpu, berth_allocation allocation);

/* Gets the open frame's shader-visible heaps for SetDescriptorHeaps: views in heaps[0], and samplers in heaps[1]. The
 * heap of views differs from frame to frame, so call this in each. */
BERTH_API berth_status berth_d3d12_heaps(berth_manager *gpu, struct ID3D12DescriptorHeap *heaps[2]);

/* Returns the `ptr` of a view's D3D12_CPU_DESCRIPTOR_HANDLE, or 0 for a bad handle. */
BERTH_API size_t berth_d3d12_view(berth_manager *gpu, berth_view view);

/* Returns the `ptr` of a sampler's D3D12_GPU_DESCRIPTOR_HANDLE, or 0 for a bad handle. */
BERTH_API uint64_t berth_d3d12_sampler(berth_manager *gpu, berth_sampler sampler);

/* Returns the fence that counts a queue's tickets, or null on failure. Signal it only as berth_submit_prepare says. */
BERTH_API struct ID3D12Fence *berth_d3d12_fence(berth_manager *gpu, berth_queue queue);

#endif
