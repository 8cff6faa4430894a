/* Direct3D 12's memory types, alignments and limits. */
#include "device/d3d12_rules.h"

#include "device/shape.h"

#define MAPPABLE (BERTH_TYPE_HOST_VISIBLE | BERTH_TYPE_HOST_COHERENT)

/* Adds a memory type for one kind of resource, or for all with BERTH_KIND_ANY. Returns the type's bit. */
static uint32_t add_type(berth_device_info *info, uint32_t heap, uint32_t flags, berth_kind holds) {
    uint32_t bit = 1U << info->type_count;
    info->types[info->type_count++] = (berth_type_info){heap, flags};
    for (berth_kind kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++)
        info->kind_types[kind] |= holds == BERTH_KIND_ANY || holds == kind ? bit : 0;
    return bit;
}

/* Heap tier 1 cannot mix kinds of resource in a heap, so it gets one memory type for each kind. */
static void add_unmappable_types(berth_device_info *info, uint32_t tier, uint32_t heap, uint32_t flags) {
    if (tier >= 2)
        add_type(info, heap, flags, BERTH_KIND_ANY);
    for (berth_kind kind = BERTH_KIND_BUFFER; tier < 2 && kind < BERTH_KIND_COUNT; kind++)
        add_type(info, heap, flags, kind);
}

void berth__d3d12_describe_device(const d3d12_traits *traits, berth_device_info *info) {
    /* On UMA, all memory counts against the local budget. */
    uint32_t host_heap = traits->uma ? 0 : 1;
    *info = (berth_device_info){
        .api = BERTH_API_D3D12,
        .heap_count = host_heap + 1,
        .heaps = {{traits->local_size, true}, {traits->uma ? 0 : traits->non_local_size, false}},
        .kind_alignment = {[BERTH_KIND_BUFFER] = traits->tight_alignment ? 256 : D3D12_DEFAULT_ALIGNMENT,
                           [BERTH_KIND_TEXTURE] = traits->tight_alignment ? 256 : D3D12_SMALL_ALIGNMENT,
                           [BERTH_KIND_TARGET] = traits->tight_alignment ? 256 : D3D12_DEFAULT_ALIGNMENT},
        /* A buffer aliases the textures in each 64 KiB page that it touches, but unless it is tightly aligned it has
         * those pages to itself. */
        .granularity = 1,
        .max_block_count = UINT32_MAX,
        .storage_alignment = 16,
        .device_address = true,
        .acceleration_structures = traits->ray_tracing,
        .tiles = traits->tiled_tier > 0,
    };
    add_unmappable_types(info, traits->heap_tier, 0, BERTH_TYPE_DEVICE_LOCAL);
    info->gpu_read_only_types = add_type(info, host_heap, MAPPABLE, BERTH_KIND_BUFFER);
    info->gpu_write_only_types = add_type(info, host_heap, MAPPABLE | BERTH_TYPE_HOST_CACHED, BERTH_KIND_BUFFER);
    if (traits->gpu_upload && !traits->uma)
        add_type(info, 0, BERTH_TYPE_DEVICE_LOCAL | MAPPABLE, BERTH_KIND_BUFFER);

    /* Custom heaps put no limit on what the GPU does. On UMA they are as fast as video memory. */
    uint32_t local = traits->uma ? BERTH_TYPE_DEVICE_LOCAL : 0;
    if (!traits->cache_coherent_uma)
        add_type(info, host_heap, local | MAPPABLE, BERTH_KIND_BUFFER);
    add_type(info, host_heap, local | MAPPABLE | BERTH_TYPE_HOST_CACHED, BERTH_KIND_BUFFER);
    if (!traits->uma)
        add_unmappable_types(info, traits->heap_tier, host_heap, 0);
}

uint32_t berth__d3d12_buffer_types(const berth_device_info *info, uint32_t usage) {
    uint32_t types = info->kind_types[BERTH_KIND_BUFFER];
    if (usage & ~(uint32_t)(BERTH_BUFFER_ADDRESS | BERTH_BUFFER_COPY))
        types &= ~info->gpu_write_only_types;
    if (usage & BERTH_BUFFER_ACCELERATION) /* which only the DEFAULT heap takes */
        types &= 1;
    if (usage & BERTH_BUFFER_SHADER_WRITE)
        types &= ~info->gpu_read_only_types;
    return types;
}

static const uint32_t denying_flags[BERTH_KIND_COUNT] = {0, HEAP_FLAG_DENY_BUFFERS, HEAP_FLAG_DENY_TEXTURES,
                                                         HEAP_FLAG_DENY_TARGETS};

uint32_t berth__d3d12_heap_flag_types(const berth_device_info *info, uint32_t flags) {
    uint32_t types = UINT32_MAX;
    for (berth_kind kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++)
        types &= flags & denying_flags[kind] ? UINT32_MAX : info->kind_types[kind];
    return types;
}

const char *berth__d3d12_heap_flags_fault(const berth_memory_desc *memory, berth_kind kind, bool is_raw) {
    uint32_t flags = memory->d3d12_heap_flags;
    if ((flags & denying_flags[kind]) || (flags & HEAP_CATEGORY_FLAGS) == HEAP_CATEGORY_FLAGS ||
        (memory->intent && (flags & HEAP_FLAG_DENY_BUFFERS)))
        return "its d3d12_heap_flags deny what it holds; leave those flags out, since Berth sets them";
    if ((flags & HEAP_FLAG_NOT_RESIDENT) && (memory->flags & (BERTH_MEMORY_ZEROED | BERTH_MEMORY_EVICTABLE)))
        return "memory that is CREATE_NOT_RESIDENT is the engine's to make resident, so Berth cannot zero or evict it";
    if ((flags & HEAP_FLAG_SHARED) && memory->intent)
        return "a shared heap cannot be one that the CPU maps; use BERTH_INTENT_DEVICE";
    if ((flags & HEAP_FLAG_ALLOW_DISPLAY) && (is_raw || kind == BERTH_KIND_BUFFER))
        return "ALLOW_DISPLAY is only for a texture that Berth creates";
    return NULL;
}

/* Returns how many standard tiles of 2^tile_bits bytes cover the top mip. A tile is square, or twice as wide as
 * high. */
static uint64_t top_mip_tiles(const berth_texture_shape *shape, uint32_t tile_bits) {
    plane_layout top = shape_plane(shape, 0, 0);
    uint32_t block_bytes = top.block_bytes * (shape->format == BERTH_FORMAT_D32_SFLOAT_S8_UINT ? 2 : 1);
    uint32_t block_bits = tile_bits - highest_bit(block_bytes);
    /* Samples halve a tile's width first, then its height, and so on. */
    uint32_t sample_bits = highest_bit(shape->samples);
    uint64_t width = 1ULL << ((block_bits + 1) / 2 - (sample_bits + 1) / 2);
    uint64_t height = 1ULL << (block_bits / 2 - sample_bits / 2);
    return divide_up(top.row_bytes / top.block_bytes, width) * divide_up(top.rows, height) * shape->layers;
}

uint64_t berth__d3d12_small_alignment(const berth_texture_shape *shape) {
    const berth_format_info *format = berth_format_get(shape->format);
    if (!format || !is_power_of_two(format->block_bytes) || shape->type == BERTH_TEXTURE_1D ||
        shape->type == BERTH_TEXTURE_3D)
        return 0;
    /* The API's rule: the top mip fits 64 tiles of 64 KiB if it is multisampled, and otherwise 16 tiles of 4 KiB. */
    if (shape->samples > 1)
        return top_mip_tiles(shape, 16) <= 64 ? D3D12_DEFAULT_ALIGNMENT : 0;
    return shape_kind(shape) == BERTH_KIND_TEXTURE && !format->has_depth && top_mip_tiles(shape, 12) <= 16
               ? D3D12_SMALL_ALIGNMENT
               : 0;
}

const char *berth__d3d12_texture_fault(const berth_texture_desc *desc) {
    const berth_texture_shape *shape = &desc->shape;
    const berth_format_info *format = berth_format_get(shape->format);
    uint32_t max_side = shape->type == BERTH_TEXTURE_3D ? 2048 : 16384;
    if (!format->dxgi)
        return "its format has no DXGI equivalent";
    if (shape->width > max_side || shape->height > max_side || shape->depth > max_side || shape->layers > 2048)
        return "the limits are 16,384 texels a side, or 2,048 in 3D, and 2,048 layers";
    if (shape->samples > 1 && (shape->usage & BERTH_TEXTURE_STORAGE))
        return "a multisampled texture cannot be storage";
    for (int view = 0; view < BERTH_MAX_VIEW_FORMATS; view++) {
        const berth_format_info *other = berth_format_get(desc->view_formats[view]);
        if (other && other != format && (!format->dxgi_typeless || other->dxgi_typeless != format->dxgi_typeless))
            return "a view format is not of the texture's typeless family";
    }
    return NULL;
}
