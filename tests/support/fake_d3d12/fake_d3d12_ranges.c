/* Numbers subresources and iterates over ranges of them. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

uint8_t *fake_texels(const fake_resource *resource, uint32_t subresource) {
    return resource->heap->bytes + resource->offset + resource->subresources[subresource].offset;
}

/* Returns the range of all subresources. A buffer has one mip, one layer and one plane. */
static fake_range all_of(const fake_resource *resource) {
    const berth_texture_shape *shape = &resource->shape;
    return is_buffer(resource) ? (fake_range){0, 1, 0, 1, 0, 1}
                               : (fake_range){0, shape->mips, 0, shape->layers, 0, planes_of(&resource->desc, shape)};
}

uint32_t fake_subresource_count(const fake_resource *resource) {
    return fake_range_size(all_of(resource));
}

static bool resolve_count(UINT first, UINT *count, UINT limit) {
    if (!*count)
        *count = limit - first;
    return first < limit && *count <= limit - first;
}

bool fake_resolve_range(const fake_resource *resource, fake_range *range) {
    fake_range all = all_of(resource);
    return resolve_count(range->first_mip, &range->mips, all.mips) &&
           resolve_count(range->first_layer, &range->layers, all.layers) &&
           resolve_count(range->first_plane, &range->planes, all.planes);
}

fake_range fake_range_of(const fake_resource *resource, UINT subresource) {
    fake_range all = all_of(resource);
    if (subresource == D3D12_RESOURCE_BARRIER_ALL_SUBRESOURCES)
        return all;
    UINT slice = subresource / all.mips;
    return (fake_range){subresource % all.mips, 1, slice % all.layers, 1, slice / all.layers, 1};
}

UINT fake_range_size(fake_range range) {
    return range.mips * range.layers * range.planes;
}

UINT fake_range_item(const fake_resource *resource, fake_range range, UINT item) {
    fake_range all = all_of(resource);
    UINT layer = range.first_layer + item / range.mips % range.layers;
    UINT plane = range.first_plane + item / range.mips / range.layers;
    return range.first_mip + item % range.mips + (layer + plane * all.layers) * all.mips;
}

DXGI_FORMAT fake_family(DXGI_FORMAT format) {
    const berth_format_info *typed = berth_format_get(berth_format_from_dxgi(format));
    return typed && typed->dxgi_typeless ? (DXGI_FORMAT)typed->dxgi_typeless : format;
}
