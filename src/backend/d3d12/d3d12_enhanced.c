/* Enhanced barriers. */
#include "backend/d3d12/d3d12_backend.h"

#include "device/shape.h"

#ifdef HAS_ENHANCED_BARRIERS

/* More than these take a further call. */
#define MOST_BARRIERS 128

#define SYNC(name) ((uint32_t)D3D12_BARRIER_SYNC_##name)
#define ACCESS(name) ((uint32_t)D3D12_BARRIER_ACCESS_##name)
#define LAYOUT(name) D3D12_BARRIER_LAYOUT_##name

/* Headers know it by two names. */
#define SYNC_INDEX_INPUT 0x4U

typedef struct scope {
    uint32_t sync;
    uint32_t access;
} scope;

typedef struct gathered {
    ID3D12GraphicsCommandList7 *list;
    UINT texture_count;
    UINT buffer_count;
    bool aliases;
    D3D12_TEXTURE_BARRIER textures[MOST_BARRIERS];
    D3D12_BUFFER_BARRIER buffers[MOST_BARRIERS];
} gathered;

static scope scope_of_use(uint32_t use) {
    uint32_t build = SYNC(BUILD_RAYTRACING_ACCELERATION_STRUCTURE);
    uint32_t build_or_copy = build | SYNC(COPY_RAYTRACING_ACCELERATION_STRUCTURE);
    switch (use) {
    case BERTH_USE_VERTEX:
        return (scope){SYNC(VERTEX_SHADING), ACCESS(VERTEX_BUFFER)};
    case BERTH_USE_INDEX:
        return (scope){SYNC_INDEX_INPUT, ACCESS(INDEX_BUFFER)};
    case BERTH_USE_CONSTANT:
        return (scope){SYNC(ALL_SHADING), ACCESS(CONSTANT_BUFFER)};
    case BERTH_USE_INDIRECT:
        return (scope){SYNC(EXECUTE_INDIRECT), ACCESS(INDIRECT_ARGUMENT)};
    case BERTH_USE_PIXEL_READ:
        return (scope){SYNC(PIXEL_SHADING), ACCESS(SHADER_RESOURCE)};
    case BERTH_USE_NON_PIXEL_READ:
        return (scope){SYNC(NON_PIXEL_SHADING), ACCESS(SHADER_RESOURCE)};
    case BERTH_USE_DEPTH_READ:
        return (scope){SYNC(DEPTH_STENCIL), ACCESS(DEPTH_STENCIL_READ)};
    case BERTH_USE_COPY_FROM:
        return (scope){SYNC(COPY), ACCESS(COPY_SOURCE)};
    case BERTH_USE_RESOLVE_FROM:
        return (scope){SYNC(RESOLVE), ACCESS(RESOLVE_SOURCE)};
    case BERTH_USE_BUILD_INPUT:
        return (scope){build, ACCESS(SHADER_RESOURCE)};
    case BERTH_USE_STRUCTURE_READ:
        return (scope){SYNC(ALL_SHADING) | build_or_copy, ACCESS(RAYTRACING_ACCELERATION_STRUCTURE_READ)};
    case BERTH_USE_SHADER_WRITE:
        return (scope){SYNC(ALL_SHADING), ACCESS(UNORDERED_ACCESS)};
    case BERTH_USE_COLOR_TARGET:
        return (scope){SYNC(RENDER_TARGET), ACCESS(RENDER_TARGET)};
    case BERTH_USE_DEPTH_TARGET:
        return (scope){SYNC(DEPTH_STENCIL), ACCESS(DEPTH_STENCIL_WRITE)};
    case BERTH_USE_COPY_TO:
        return (scope){SYNC(COPY), ACCESS(COPY_DEST)};
    case BERTH_USE_RESOLVE_TO:
        return (scope){SYNC(RESOLVE), ACCESS(RESOLVE_DEST)};
    case BERTH_USE_STRUCTURE_WRITE:
        return (scope){build_or_copy, ACCESS(RAYTRACING_ACCELERATION_STRUCTURE_READ) |
                                          ACCESS(RAYTRACING_ACCELERATION_STRUCTURE_WRITE)};
    case BERTH_USE_SCRATCH:
        return (scope){build, ACCESS(UNORDERED_ACCESS)};
    default:
        return (scope){0};
    }
}

static scope scope_of(uint32_t uses) {
    scope all = {0};
    for (; uses; uses &= uses - 1) {
        scope one = scope_of_use(uses & (0 - uses));
        all = (scope){all.sync | one.sync, all.access | one.access};
    }
    return all.sync ? all : (scope){SYNC(ALL), ACCESS(COMMON)};
}

static D3D12_BARRIER_LAYOUT layout_of(uint32_t uses) {
    if (uses & BERTH_USE_DEPTH_READ)
        return uses & BERTH_USE_SHADER_READ ? LAYOUT(DIRECT_QUEUE_GENERIC_READ) : LAYOUT(DEPTH_STENCIL_READ);
    return uses & BERTH_USE_SHADER_READ    ? LAYOUT(SHADER_RESOURCE)
           : uses & BERTH_USE_COPY_FROM    ? LAYOUT(COPY_SOURCE)
           : uses & BERTH_USE_COPY_TO      ? LAYOUT(COPY_DEST)
           : uses & BERTH_USE_RESOLVE_FROM ? LAYOUT(RESOLVE_SOURCE)
           : uses & BERTH_USE_RESOLVE_TO   ? LAYOUT(RESOLVE_DEST)
           : uses & BERTH_USE_SHADER_WRITE ? LAYOUT(UNORDERED_ACCESS)
           : uses & BERTH_USE_COLOR_TARGET ? LAYOUT(RENDER_TARGET)
           : uses & BERTH_USE_DEPTH_TARGET ? LAYOUT(DEPTH_STENCIL_WRITE)
                                           : LAYOUT(COMMON);
}

static void record_global(ID3D12GraphicsCommandList7 *list) {
    D3D12_GLOBAL_BARRIER flush = {D3D12_BARRIER_SYNC_ALL, D3D12_BARRIER_SYNC_ALL, D3D12_BARRIER_ACCESS_COMMON,
                                  D3D12_BARRIER_ACCESS_COMMON};
    D3D12_BARRIER_GROUP group = {D3D12_BARRIER_TYPE_GLOBAL, 1, .pGlobalBarriers = &flush};
    COM_CALL(list, Barrier, 1, &group);
}

void berth_d3d12_global_barrier(d3d12_backend *d3d12, void *list) {
    void *newer;
    if (D3D12_CALL(d3d12, (IUnknown *)list, QueryInterface, ID_COMMAND_LIST_7, &newer) != BERTH_OK)
        return;
    record_global(newer);
    com_release(newer);
}

static void record(gathered *all) {
    D3D12_BARRIER_GROUP groups[2];
    UINT count = 0;
    /* By itself, since the barriers of one call have no order, and a discard must follow the old writes. */
    if (all->aliases)
        record_global(all->list);
    if (all->texture_count)
        groups[count++] =
            (D3D12_BARRIER_GROUP){D3D12_BARRIER_TYPE_TEXTURE, all->texture_count, .pTextureBarriers = all->textures};
    if (all->buffer_count)
        groups[count++] =
            (D3D12_BARRIER_GROUP){D3D12_BARRIER_TYPE_BUFFER, all->buffer_count, .pBufferBarriers = all->buffers};
    if (count)
        COM_CALL(all->list, Barrier, count, groups);
    all->texture_count = all->buffer_count = 0;
    all->aliases = false;
}

static void add_barrier(gathered *all, const barrier *item, split_half half, bool changes_layouts) {
    uint32_t uses_before = d3d12_uses_before(item);
    uint32_t uses_after = d3d12_uses_after(item);
    scope before = scope_of(uses_before);
    scope after = scope_of(uses_after);
    bool discards = changes_layouts && d3d12_needs_initialising(item);
    D3D12_BARRIER_SYNC sync_before = (D3D12_BARRIER_SYNC)(half == SPLIT_END ? SYNC(SPLIT) : before.sync);
    D3D12_BARRIER_SYNC sync_after = (D3D12_BARRIER_SYNC)(half == SPLIT_BEGIN ? SYNC(SPLIT) : after.sync);
    all->aliases |= (item->flags & BERTH_USE_ALIASED) != 0;
    if (!item->shape) {
        all->buffers[all->buffer_count++] = (D3D12_BUFFER_BARRIER){sync_before,
                                                                   sync_after,
                                                                   (D3D12_BARRIER_ACCESS)before.access,
                                                                   (D3D12_BARRIER_ACCESS)after.access,
                                                                   pointer_of(item->native),
                                                                   0,
                                                                   UINT64_MAX};
        return;
    }
    all->textures[all->texture_count++] = (D3D12_TEXTURE_BARRIER){
        sync_before,
        sync_after,
        (D3D12_BARRIER_ACCESS)(discards ? ACCESS(NO_ACCESS) : before.access),
        (D3D12_BARRIER_ACCESS)after.access,
        discards ? LAYOUT(UNDEFINED) : layout_of(changes_layouts ? uses_before : 0),
        layout_of(changes_layouts ? uses_after : 0),
        pointer_of(item->native),
        {item->range.mip, item->range.mips, item->range.layer, item->range.layers, 0, shape_planes(item->shape)},
        discards ? D3D12_TEXTURE_BARRIER_FLAG_DISCARD : D3D12_TEXTURE_BARRIER_FLAG_NONE};
}

void berth_d3d12_enhanced_barriers(d3d12_backend *d3d12, void *list, const barrier_batch *batch) {
    void *newer;
    if (D3D12_CALL(d3d12, (IUnknown *)list, QueryInterface, ID_COMMAND_LIST_7, &newer) != BERTH_OK)
        return;
    gathered all;
    all.list = newer;
    all.texture_count = all.buffer_count = 0;
    all.aliases = false;
    for (const barrier *item = batch->items; item < batch->items + batch->count; item++) {
        /* vkd3d-proton ignores both halves of a buffer's split barrier, so that one is all done at its end. */
        if (item->native && (item->shape || batch->half != SPLIT_BEGIN))
            add_barrier(&all, item, item->shape ? batch->half : SPLIT_NONE, !d3d12->base.textures_decay[batch->queue]);
        if (all.texture_count == MOST_BARRIERS || all.buffer_count == MOST_BARRIERS)
            record(&all);
    }
    record(&all);
    com_release(newer);
}

#else

void berth_d3d12_global_barrier(d3d12_backend *d3d12, void *list) {
    (void)d3d12, (void)list;
}

void berth_d3d12_enhanced_barriers(d3d12_backend *d3d12, void *list, const barrier_batch *batch) {
    (void)d3d12, (void)list, (void)batch; /* with these headers the feature is never turned on */
}

#endif
