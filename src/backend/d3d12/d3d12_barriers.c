/* Legacy barriers. A barrier of all memory needs nothing here, since the end of a submission is one. */
#include "backend/d3d12/d3d12_backend.h"

#include "device/shape.h"

/* More than these take a further call. */
#define MAX_BARRIERS 256

typedef struct gathered {
    ID3D12GraphicsCommandList *list;
    UINT count;
    D3D12_RESOURCE_BARRIER items[MAX_BARRIERS];
} gathered;

static uint32_t state_of_use(uint32_t use) {
    switch (use) {
    case BERTH_USE_VERTEX:
    case BERTH_USE_CONSTANT:
        return D3D12_RESOURCE_STATE_VERTEX_AND_CONSTANT_BUFFER;
    case BERTH_USE_INDEX:
        return D3D12_RESOURCE_STATE_INDEX_BUFFER;
    case BERTH_USE_INDIRECT:
        return D3D12_RESOURCE_STATE_INDIRECT_ARGUMENT;
    case BERTH_USE_PIXEL_READ:
        return D3D12_RESOURCE_STATE_PIXEL_SHADER_RESOURCE;
    case BERTH_USE_NON_PIXEL_READ:
    case BERTH_USE_BUILD_INPUT:
        return D3D12_RESOURCE_STATE_NON_PIXEL_SHADER_RESOURCE;
    case BERTH_USE_DEPTH_READ:
        return D3D12_RESOURCE_STATE_DEPTH_READ;
    case BERTH_USE_COPY_FROM:
        return D3D12_RESOURCE_STATE_COPY_SOURCE;
    case BERTH_USE_RESOLVE_FROM:
        return D3D12_RESOURCE_STATE_RESOLVE_SOURCE;
    case BERTH_USE_SHADER_WRITE:
    case BERTH_USE_SCRATCH:
        return D3D12_RESOURCE_STATE_UNORDERED_ACCESS;
    case BERTH_USE_COLOR_TARGET:
        return D3D12_RESOURCE_STATE_RENDER_TARGET;
    case BERTH_USE_DEPTH_TARGET:
        return D3D12_RESOURCE_STATE_DEPTH_WRITE;
    case BERTH_USE_COPY_TO:
        return D3D12_RESOURCE_STATE_COPY_DEST;
    case BERTH_USE_RESOLVE_TO:
        return D3D12_RESOURCE_STATE_RESOLVE_DEST;
    default:
        return D3D12_RESOURCE_STATE_COMMON;
    }
}

static D3D12_RESOURCE_STATES state_of(uint32_t uses) {
    uint32_t state = 0;
    for (; uses; uses &= uses - 1)
        state |= state_of_use(uses & (0 - uses));
    return (D3D12_RESOURCE_STATES)state;
}

static void record(gathered *all) {
    if (all->count)
        COM_CALL(all->list, ResourceBarrier, all->count, all->items);
    all->count = 0;
}

static void add(gathered *all, D3D12_RESOURCE_BARRIER next) {
    if (all->count == MAX_BARRIERS)
        record(all);
    all->items[all->count++] = next;
}

static UINT subresource_at(const barrier *item, UINT index) {
    const berth_subresources *range = &item->range;
    UINT slice = index / range->mips;
    return d3d12_subresource(item->shape, range->mip + index % range->mips, range->layer + slice % range->layers,
                             slice / range->layers);
}

static UINT subresource_count(const barrier *item) {
    return item->range.mips * item->range.layers * berth__d3d12_planes(item);
}

static void add_transition(gathered *all, const barrier *item, D3D12_RESOURCE_BARRIER next) {
    if (!item->shape || covers_texture(item->shape, item->range)) {
        add(all, next);
        return;
    }
    for (UINT index = 0; index < subresource_count(item); index++) {
        next.Transition.Subresource = subresource_at(item, index);
        add(all, next);
    }
}

static D3D12_RESOURCE_BARRIER transition_of(const barrier *item, uint32_t before, uint32_t after) {
    return (D3D12_RESOURCE_BARRIER){.Transition = {pointer_of(item->native), D3D12_RESOURCE_BARRIER_ALL_SUBRESOURCES,
                                                   state_of(before), state_of(after)}};
}

static D3D12_RESOURCE_BARRIER uav_barrier_of(const barrier *item) {
    return (D3D12_RESOURCE_BARRIER){.Type = D3D12_RESOURCE_BARRIER_TYPE_UAV, .UAV = {pointer_of(item->native)}};
}

/* The one use that a target can be discarded in on this queue, or 0 if it is not to be. */
static uint32_t discarding_use(const barrier *item, berth_queue queue) {
    if (!d3d12_needs_initialising(item))
        return 0;
    if (queue != BERTH_QUEUE_GRAPHICS)
        return item->after & BERTH_USE_SHADER_WRITE;
    return item->shape->usage & BERTH_TEXTURE_DEPTH_TARGET ? BERTH_USE_DEPTH_TARGET : BERTH_USE_COLOR_TARGET;
}

/* A buffer starts GENERAL in the COMMON state, from which its first access promotes it. Berth cannot see that access,
 * and takes it to be a shader's write where there can be one. */
static uint32_t legacy_uses_before(const barrier *item) {
    bool is_promoted =
        !item->shape && item->before == BERTH_USE_GENERAL && (item->allowed_uses & BERTH_USE_SHADER_WRITE);
    return is_promoted ? BERTH_USE_SHADER_WRITE : d3d12_uses_before(item);
}

/* Copies, and draws to a target, are in order without a barrier. */
static void add_barrier(gathered *all, const barrier *item, uint32_t after, split_half half) {
    static const D3D12_RESOURCE_BARRIER_FLAGS halves[] = {
        D3D12_RESOURCE_BARRIER_FLAG_NONE, D3D12_RESOURCE_BARRIER_FLAG_BEGIN_ONLY, D3D12_RESOURCE_BARRIER_FLAG_END_ONLY};
    ID3D12Resource *resource = pointer_of(item->native);
    D3D12_RESOURCE_BARRIER change = transition_of(item, legacy_uses_before(item), after);
    change.Flags = halves[half];
    if (item->flags & BERTH_USE_ALIASED)
        add(all, (D3D12_RESOURCE_BARRIER){.Type = D3D12_RESOURCE_BARRIER_TYPE_ALIASING, .Aliasing = {NULL, resource}});
    if (item->flags & BARRIER_FIXED)
        return;
    if (change.Transition.StateBefore != change.Transition.StateAfter)
        add_transition(all, item, change);
    else if ((after & (STRUCTURE_USES | BERTH_USE_SHADER_WRITE | BERTH_USE_SCRATCH)) && half != SPLIT_BEGIN)
        add(all, uav_barrier_of(item));
}

static void discard(ID3D12GraphicsCommandList *list, const barrier *item) {
    if (covers_texture(item->shape, item->range)) {
        COM_CALL(list, DiscardResource, pointer_of(item->native), NULL);
        return;
    }
    for (UINT index = 0; index < subresource_count(item); index += item->range.mips)
        COM_CALL(list, DiscardResource, pointer_of(item->native),
                 &(D3D12_DISCARD_REGION){0, NULL, subresource_at(item, index), item->range.mips});
}

void berth__d3d12_barriers(backend *self, void *list, const barrier_batch *batch) {
    if (self->has_enhanced_barriers) {
        berth__d3d12_enhanced_barriers(d3d12_of(self), list, batch);
        return;
    }
    gathered all;
    all.list = list;
    all.count = 0;
    const barrier *end = batch->items + batch->count;
    for (const barrier *item = batch->items; item < end; item++) {
        uint32_t discarding = discarding_use(item, batch->queue);
        if (item->native)
            add_barrier(&all, item, discarding ? discarding : d3d12_uses_after(item), batch->half);
    }
    record(&all);
    for (const barrier *item = batch->items; item < end && batch->half != SPLIT_BEGIN; item++) {
        uint32_t discarding = discarding_use(item, batch->queue);
        if (discarding)
            discard(list, item);
        if (discarding && discarding != item->after)
            add_transition(&all, item, transition_of(item, discarding, item->after));
        else if (discarding == BERTH_USE_SHADER_WRITE)
            add(&all, uav_barrier_of(item));
    }
    record(&all);
}
