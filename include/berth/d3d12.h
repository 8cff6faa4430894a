/* Berth on Direct3D 12.
 *
 * References: the manager holds one on the device, the adapter and each queue until berth_destroy. No accessor here
 * adds one; call AddRef to keep a result beyond the handle's life. */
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

typedef struct berth_d3d12_desc {
    struct ID3D12Device *device;
    /* For the sizes and budgets of memory. If it is null, Berth looks the device's up through DXGI. Where there is no
     * DXGI, each heap is taken to be BERTH_MAX_SIZE, and only the runtime's refusal limits it. */
    struct IDXGIAdapter *adapter;
    struct ID3D12CommandQueue *queues[BERTH_QUEUE_COUNT]; /* only calls that submit need one */
    bool legacy_barriers; /* even where there are enhanced ones, for an engine that records legacy ones itself */
    berth_config config;
    bool no_tight_alignment; /* even where the device has it, for capture tools that cannot replay it */
} berth_d3d12_desc;

BERTH_API berth_status berth_d3d12_create(const berth_d3d12_desc *desc, berth_manager **gpu);

/* Null, and a message, for a bad handle. The first two take no lock. */
BERTH_API struct ID3D12Resource *berth_d3d12_buffer(berth_manager *gpu, berth_buffer buffer);
BERTH_API struct ID3D12Resource *berth_d3d12_texture(berth_manager *gpu, berth_texture texture);
/* Place resources in it at the allocation's offset. Null for a committed or imported resource. */
BERTH_API struct ID3D12Heap *berth_d3d12_heap(berth_manager *gpu, berth_allocation allocation);

/* A description that creates `native`. Add a name and the memory to it. If its Alignment is 0, Berth asks for the
 * smallest. For a typeless format, set shape.format to the one that a clear value or a copy is in. */
BERTH_API berth_buffer_desc berth_d3d12_buffer_desc(const struct D3D12_RESOURCE_DESC *native);
BERTH_API berth_texture_desc berth_d3d12_texture_desc(const struct D3D12_RESOURCE_DESC *native);

/* Gives a handle to a resource of the engine's, such as a swap-chain buffer. Berth holds a reference until the texture
 * or buffer is freed, which with frames is later than its destruction; before ResizeBuffers, use
 * berth_texture_destroy_now. `name` may be null. It does not map an imported buffer, so it cannot write one in an
 * UPLOAD heap or read one in a READBACK heap. */
BERTH_API berth_status berth_d3d12_buffer_import(berth_manager *gpu, struct ID3D12Resource *native, const char *name,
                                                 berth_buffer *buffer);
BERTH_API berth_status berth_d3d12_texture_import(berth_manager *gpu, struct ID3D12Resource *native, const char *name,
                                                  berth_texture *texture);

/* Ties the resource that the engine placed on a raw allocation to it. Berth adds a reference, and releases it when the
 * allocation is destroyed or another resource, or null, is attached. */
BERTH_API berth_status berth_d3d12_attach(berth_manager *gpu, berth_allocation allocation,
                                          struct ID3D12Resource *native);
BERTH_API struct ID3D12Resource *berth_d3d12_attached(berth_manager *gpu, berth_allocation allocation);

/* The open frame's shader-visible heaps, of views and of samplers, for SetDescriptorHeaps. The first differs from frame
 * to frame. */
BERTH_API berth_status berth_d3d12_heaps(berth_manager *gpu, struct ID3D12DescriptorHeap *heaps[2]);
/* The ptr of a view's D3D12_CPU_DESCRIPTOR_HANDLE, and of a sampler's D3D12_GPU_DESCRIPTOR_HANDLE; 0 for a bad handle.
 */
BERTH_API size_t berth_d3d12_view(berth_manager *gpu, berth_view view);
BERTH_API uint64_t berth_d3d12_sampler(berth_manager *gpu, berth_sampler sampler);

/* The fence that counts a queue's tickets. Signal it only as berth_submit_prepare says. */
BERTH_API struct ID3D12Fence *berth_d3d12_fence(berth_manager *gpu, berth_queue queue);

#endif
