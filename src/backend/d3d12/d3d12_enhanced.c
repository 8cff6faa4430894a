/* Enhanced barriers. */
#include "backend/d3d12/d3d12_backend.h"

#include "device/shape.h"

#ifdef HAS_ENHANCED_BARRIERS

/* More than these take a further call. */
#define MAX_BARRIERS 128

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
    uint32_t queue_uses;
    bool traces_rays;
    bool changes_layouts;
    UINT texture_count;
    UINT buffer_count;
    bool aliases;
    D3D12_TEXTURE_BARRIER textures[MAX_BARRIERS];
    D3D12_BUFFER_BARRIER buffers[MAX_BARRIERS];
} gathered;

/* Tracing rays, clearing storage and emitting the sizes of acceleration structures are all outside ALL_SHADING. */
static scope scope_of_use(uint32_t use, bool traces_rays) {
    uint32_t rays = traces_rays ? SYNC(RAYTRACING) : 0;
    uint32_t emit = traces_rays ? SYNC(EMIT_RAYTRACING_ACCELERATION_STRUCTURE_POSTBUILD_INFO) : 0;
    uint32_t build = SYNC(BUILD_RAYTRACING_ACCELERATION_STRUCTURE);
    uint32_t build_or_copy = build | SYNC(COPY_RAYTRACING_ACCELERATION_STRUCTURE);
    switch (use) {
    case BERTH_USE_VERTEX:
        return (scope){SYNC(VERTEX_SHADING), ACCESS(VERTEX_BUFFER)};
    case BERTH_USE_INDEX:
        return (scope){SYNC_INDEX_INPUT, ACCESS(INDEX_BUFFER)};
    case BERTH_USE_CONSTANT:
        return (scope){SYNC(ALL_SHADING) | rays, ACCESS(CONSTANT_BUFFER)};
    case BERTH_USE_INDIRECT:
        return (scope){SYNC(EXECUTE_INDIRECT), ACCESS(INDIRECT_ARGUMENT)};
    case BERTH_USE_PIXEL_READ:
        return (scope){SYNC(PIXEL_SHADING), ACCESS(SHADER_RESOURCE)};
    case BERTH_USE_NON_PIXEL_READ:
        return (scope){SYNC(NON_PIXEL_SHADING) | rays, ACCESS(SHADER_RESOURCE)};
    case BERTH_USE_DEPTH_READ:
        return (scope){SYNC(DEPTH_STENCIL), ACCESS(DEPTH_STENCIL_READ)};
    case BERTH_USE_COPY_FROM:
        return (scope){SYNC(COPY), ACCESS(COPY_SOURCE)};
    case BERTH_USE_RESOLVE_FROM:
        return (scope){SYNC(RESOLVE), ACCESS(RESOLVE_SOURCE)};
    case BERTH_USE_BUILD_INPUT:
        return (scope){build, ACCESS(SHADER_RESOURCE)};
    case BERTH_USE_STRUCTURE_READ:
        return (scope){SYNC(ALL_SHADING) | rays | emit | build_or_copy, ACCESS(RAYTRACING_ACCELERATION_STRUCTURE_READ)};
    case BERTH_USE_SHADER_WRITE:
        return (scope){SYNC(ALL_SHADING) | SYNC(CLEAR_UNORDERED_ACCESS_VIEW) | rays | emit, ACCESS(UNORDERED_ACCESS)};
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
    case BERTH_USE_SCRATCH: /* the scope of builds alone may not have an unordered access */
        return (scope){build | SYNC(COMPUTE_SHADING), ACCESS(UNORDERED_ACCESS)};
    default:
        return (scope){0};
    }
}

static scope scope_of(uint32_t uses, bool traces_rays) {
    scope all = {0};
    for (; uses; uses &= uses - 1) {
        scope one = scope_of_use(uses & (0 - uses), traces_rays);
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

/* For a barrier that does not know which of these uses came before it. The debug layer warns of an AccessBefore of
 * COMMON, which stands for every write, so this names the writes that there can have been. */
static scope scope_of_any(const gathered *all, uint32_t uses) {
    uint32_t writes = scope_of(uses & all->queue_uses & WRITE_USES, false).access;
    return (scope){SYNC(ALL), writes ? writes : ACCESS(COPY_SOURCE)};
}

static void record_global(const gathered *all) {
    scope before = scope_of_any(all, all->traces_rays ? WRITE_USES : WRITE_USES & ~STRUCTURE_USES);
    D3D12_GLOBAL_BARRIER flush = {D3D12_BARRIER_SYNC_ALL, D3D12_BARRIER_SYNC_ALL, (D3D12_BARRIER_ACCESS)before.access,
                                  D3D12_BARRIER_ACCESS_COMMON};
    D3D12_BARRIER_GROUP group = {D3D12_BARRIER_TYPE_GLOBAL, 1, .pGlobalBarriers = &flush};
    COM_CALL(all->list, Barrier, 1, &group);
}

static void record(gathered *all) {
    D3D12_BARRIER_GROUP groups[2];
    UINT count = 0;
    /* By itself, since the barriers of one call have no order, and a discard must follow the old writes. */
    if (all->aliases)
        record_global(all);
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

static scope scope_before(const gathered *all, const barrier *item) {
    scope before = scope_of(d3d12_uses_before(item), all->traces_rays);
    /* Its own last use, in an earlier list, is not known. */
    if (item->flags & BERTH_USE_ALIASED)
        before.sync = SYNC(ALL);
    if (before.access != ACCESS(COMMON))
        return before;
    /* The one write that the COMMON layout allows is a copy. */
    if (item->shape && !(item->texture_flags & TEXTURE_SIMULTANEOUS))
        return scope_of_any(all, BERTH_USE_COPY_TO);
    return scope_of_any(all, item->allowed_uses);
}

static void add_barrier(gathered *all, const barrier *item, split_half half) {
    bool has_layouts = all->changes_layouts && !(item->texture_flags & TEXTURE_SIMULTANEOUS);
    uint32_t uses_before = d3d12_uses_before(item);
    uint32_t uses_after = d3d12_uses_after(item);
    scope before = scope_before(all, item);
    scope after = scope_of(uses_after, all->traces_rays);
    bool discards = all->changes_layouts && d3d12_needs_initialising(item);
    /* Any layout but UNDEFINED would tell the driver that the bytes in its memory are this texture's. */
    bool is_undefined = discards || (all->changes_layouts && (item->flags & BERTH_USE_ALIASED));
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
        (D3D12_BARRIER_ACCESS)(is_undefined ? ACCESS(NO_ACCESS) : before.access),
        (D3D12_BARRIER_ACCESS)after.access,
        is_undefined ? LAYOUT(UNDEFINED) : layout_of(has_layouts ? uses_before : 0),
        layout_of(has_layouts ? uses_after : 0),
        pointer_of(item->native),
        {item->range.mip, item->range.mips, item->range.layer, item->range.layers, 0, berth__d3d12_planes(item)},
        discards ? D3D12_TEXTURE_BARRIER_FLAG_DISCARD : D3D12_TEXTURE_BARRIER_FLAG_NONE};
}

void berth__d3d12_enhanced_barriers(d3d12_backend *d3d12, void *list, const barrier_batch *batch) {
    void *newer;
    if (D3D12_CALL(d3d12, (IUnknown *)list, QueryInterface, ID_COMMAND_LIST_7, &newer) != BERTH_OK)
        return;
    gathered all;
    all.list = newer;
    all.queue_uses = uses_of_queue(batch->queue);
    all.traces_rays = d3d12->traits.ray_tracing;
    all.changes_layouts = !d3d12->base.textures_decay[batch->queue];
    all.texture_count = all.buffer_count = 0;
    all.aliases = false;
    for (const barrier *item = batch->items; item < batch->items + batch->count; item++) {
        /* vkd3d-proton ignores both halves of a buffer's split barrier, so that one is all done at its end. */
        if (item->native && (item->shape || batch->half != SPLIT_BEGIN))
            add_barrier(&all, item, item->shape ? batch->half : SPLIT_NONE);
        if (all.texture_count == MAX_BARRIERS || all.buffer_count == MAX_BARRIERS)
            record(&all);
    }
    record(&all);
    com_release(newer);
}

#else

void berth__d3d12_enhanced_barriers(d3d12_backend *d3d12, void *list, const barrier_batch *batch) {
    (void)d3d12, (void)list, (void)batch; /* with these headers the feature is never turned on */
}

#endif
