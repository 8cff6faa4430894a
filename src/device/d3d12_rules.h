/* Direct3D 12's memory rules in neutral terms, for its back end and for the simulated device alike. */
#ifndef BERTH_DEVICE_D3D12_RULES_H
#define BERTH_DEVICE_D3D12_RULES_H

#include <berth/resource.h>

#define D3D12_SMALL_ALIGNMENT BERTH_KIB(4)
#define D3D12_DEFAULT_ALIGNMENT BERTH_KIB(64) /* of heaps too, unless they ask for the next */
#define D3D12_MULTISAMPLE_ALIGNMENT BERTH_MIB(4)

#define D3D12_MAX_TYPED_ELEMENTS (1U << 27)

/* Of D3D12_HEAP_FLAGS. */
#define HEAP_FLAG_SHARED 0x1U
#define HEAP_FLAG_DENY_BUFFERS 0x4U
#define HEAP_FLAG_ALLOW_DISPLAY 0x8U
#define HEAP_FLAG_DENY_TARGETS 0x40U
#define HEAP_FLAG_DENY_TEXTURES 0x80U
#define HEAP_FLAG_NOT_RESIDENT 0x800U
#define HEAP_FLAG_NOT_ZEROED 0x1000U
#define HEAP_CATEGORY_FLAGS (HEAP_FLAG_DENY_BUFFERS | HEAP_FLAG_DENY_TARGETS | HEAP_FLAG_DENY_TEXTURES)

/* The flags that a resource needs a heap of its own for. Berth's shared heaps already see to the rest. */
static inline uint32_t special_heap_flags(const berth_memory_desc *memory) {
    return memory->d3d12_heap_flags & ~(HEAP_CATEGORY_FLAGS | HEAP_FLAG_NOT_ZEROED);
}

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

/* Fills in all but the name. Each type's heap properties follow from its flags and from the two masks of types that
 * the GPU can only read or only write. */
void berth__d3d12_describe_device(const d3d12_traits *traits, berth_device_info *info);

/* The types that allow a buffer of this usage. */
uint32_t berth__d3d12_buffer_types(const berth_device_info *info, uint32_t usage);

/* The types that take all the kinds that these heap flags allow. */
uint32_t berth__d3d12_heap_flag_types(const berth_device_info *info, uint32_t flags);
/* Null, or why memory of that kind cannot have its d3d12_heap_flags. */
const char *berth__d3d12_heap_flags_fault(const berth_memory_desc *memory, berth_kind kind, bool is_raw);
/* The smaller alignment that a texture may be granted, or 0. Asking for one in vain is a debug-layer error. */
uint64_t berth__d3d12_small_alignment(const berth_texture_shape *shape);

/* Null, or why Direct3D 12 cannot have this neutral texture. */
const char *berth__d3d12_texture_fault(const berth_texture_desc *desc);

#endif
