/* Direct3D 12's memory rules, without its headers, so that the simulated device can share them with the back end. */
#ifndef BERTH_DEVICE_D3D12_RULES_H
#define BERTH_DEVICE_D3D12_RULES_H

#include <berth/resource.h>

#define D3D12_SMALL_ALIGNMENT BERTH_KIB(4)
#define D3D12_DEFAULT_ALIGNMENT BERTH_KIB(64) /* also of a heap that holds no multisampled texture */
#define D3D12_MULTISAMPLE_ALIGNMENT BERTH_MIB(4)

#define D3D12_MAX_TYPED_ELEMENTS (1U << 27)

/* Values of D3D12_HEAP_FLAGS. */
#define HEAP_FLAG_SHARED 0x1U
#define HEAP_FLAG_DENY_BUFFERS 0x4U
#define HEAP_FLAG_ALLOW_DISPLAY 0x8U
#define HEAP_FLAG_DENY_TARGETS 0x40U
#define HEAP_FLAG_DENY_TEXTURES 0x80U
#define HEAP_FLAG_NOT_RESIDENT 0x800U
#define HEAP_FLAG_NOT_ZEROED 0x1000U
#define HEAP_CATEGORY_FLAGS (HEAP_FLAG_DENY_BUFFERS | HEAP_FLAG_DENY_TARGETS | HEAP_FLAG_DENY_TEXTURES)

/* Returns the heap flags that force a resource into a heap of its own. Shared heaps satisfy the other flags. */
static inline uint32_t special_heap_flags(const berth_memory_desc *memory) {
    return memory->d3d12_heap_flags & ~(HEAP_CATEGORY_FLAGS | HEAP_FLAG_NOT_ZEROED);
}

/* The capabilities that decide a device's memory heaps and types. */
typedef struct d3d12_traits {
    uint32_t heap_tier;
    bool uma;
    bool cache_coherent_uma;
    bool gpu_upload;
    bool tight_alignment;
    uint64_t local_size;
    uint64_t non_local_size;
    bool ray_tracing;
    uint32_t tiled_tier; /* 0 has no tiles */
} d3d12_traits;

/* Fills in all of `info` but the name. A type's heap properties follow from its flags, gpu_read_only_types (UPLOAD) and
 * gpu_write_only_types (READBACK). */
void berth__d3d12_describe_device(const d3d12_traits *traits, berth_device_info *info);

/* Returns the mask of memory types that allow a buffer of this usage. */
uint32_t berth__d3d12_buffer_types(const berth_device_info *info, uint32_t usage);

/* Returns the mask of memory types that accept every kind of resource that these heap flags allow. */
uint32_t berth__d3d12_heap_flag_types(const berth_device_info *info, uint32_t flags);
/* Returns null, or the reason why memory of that kind cannot have its d3d12_heap_flags. */
const char *berth__d3d12_heap_flags_fault(const berth_memory_desc *memory, berth_kind kind, bool is_raw);
/* Returns the small alignment that a texture may be granted, or 0. A request that is denied is a debug-layer error. */
uint64_t berth__d3d12_small_alignment(const berth_texture_shape *shape);

/* Returns null, or the reason why Direct3D 12 cannot create this texture. */
const char *berth__d3d12_texture_fault(const berth_texture_desc *desc);

#endif
