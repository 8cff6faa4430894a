/* Direct3D 12's memory rules in neutral terms, for its back end and for the simulated device alike. */
#ifndef BERTH_DEVICE_D3D12_RULES_H
#define BERTH_DEVICE_D3D12_RULES_H

#include <berth/resource.h>

#define D3D12_SMALL_ALIGNMENT BERTH_KIB(4)
#define D3D12_USUAL_ALIGNMENT BERTH_KIB(64) /* of heaps too, unless they ask for the next */
#define D3D12_MULTISAMPLE_ALIGNMENT BERTH_MIB(4)

#define D3D12_MOST_TYPED_ELEMENTS (1U << 27)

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
void berth_d3d12_describe_device(const d3d12_traits *traits, berth_device_info *info);

/* The types that allow a buffer of this usage. */
uint32_t berth_d3d12_buffer_types(const berth_device_info *info, uint32_t usage);

/* The smaller alignment that a texture may be granted, or 0. Asking for one in vain is a debug-layer error. */
uint64_t berth_d3d12_small_alignment(const berth_texture_shape *shape);

/* Null, or why Direct3D 12 cannot have this neutral texture. */
const char *berth_d3d12_texture_fault(const berth_texture_desc *desc);

#endif
