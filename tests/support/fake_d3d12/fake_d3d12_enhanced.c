/* Fakes enhanced barriers, and checks them against the tables of the specification. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

#define ON_DIRECT (1U << BERTH_QUEUE_GRAPHICS)
#define ON_COMPUTE (1U << BERTH_QUEUE_COMPUTE)
#define ON_BOTH (ON_DIRECT | ON_COMPUTE)
#define ON_ALL (ON_BOTH | 1U << BERTH_QUEUE_COPY)

#define SHADERS (SYNC(VERTEX_SHADING) | SYNC(PIXEL_SHADING) | SYNC(COMPUTE_SHADING))
#define BUILDS SYNC(BUILD_RAYTRACING_ACCELERATION_STRUCTURE)
#define EMITS SYNC(EMIT_RAYTRACING_ACCELERATION_STRUCTURE_POSTBUILD_INFO)
#define STRUCTURE_STAGES \
    (SYNC(COMPUTE_SHADING) | SYNC(RAYTRACING) | BUILDS | SYNC(COPY_RAYTRACING_ACCELERATION_STRUCTURE))

#define GENERIC_READS (ACCESS(SHADER_RESOURCE) | ACCESS(COPY_SOURCE))
#define COMMON_ACCESSES (GENERIC_READS | ACCESS(COPY_DEST))
#define DEPTH_ACCESSES (ACCESS(DEPTH_STENCIL_WRITE) | ACCESS(DEPTH_STENCIL_READ))
#define BUFFER_READS \
    (ACCESS(VERTEX_BUFFER) | ACCESS(CONSTANT_BUFFER) | ACCESS(INDEX_BUFFER) | ACCESS(INDIRECT_ARGUMENT))

static const struct {
    UINT access, stages, queues;
} accesses[] = {
    {ACCESS(VERTEX_BUFFER), SYNC(VERTEX_SHADING), ON_DIRECT},
    {ACCESS(CONSTANT_BUFFER), SHADERS, ON_BOTH},
    {ACCESS(INDEX_BUFFER), SYNC_INDEX_INPUT, ON_DIRECT},
    {ACCESS(RENDER_TARGET), SYNC(RENDER_TARGET), ON_DIRECT},
    {ACCESS(UNORDERED_ACCESS), SHADERS | SYNC(CLEAR_UNORDERED_ACCESS_VIEW) | EMITS | SYNC(RAYTRACING), ON_BOTH},
    {DEPTH_ACCESSES, SYNC(DEPTH_STENCIL), ON_DIRECT},
    {ACCESS(SHADER_RESOURCE), SHADERS | BUILDS | SYNC(RAYTRACING), ON_BOTH},
    {ACCESS(STREAM_OUTPUT), SYNC(VERTEX_SHADING), ON_DIRECT},
    {ACCESS(INDIRECT_ARGUMENT), SYNC(EXECUTE_INDIRECT), ON_BOTH},
    {ACCESS(COPY_DEST) | ACCESS(COPY_SOURCE), SYNC(COPY), ON_ALL},
    {ACCESS(RESOLVE_DEST) | ACCESS(RESOLVE_SOURCE), SYNC(RESOLVE), ON_DIRECT},
    {STRUCTURE_READ, STRUCTURE_STAGES | EMITS, ON_BOTH},
    {STRUCTURE_WRITE, STRUCTURE_STAGES, ON_BOTH},
    {ACCESS(SHADING_RATE_SOURCE), SYNC(PIXEL_SHADING), ON_DIRECT},
};

static const struct {
    UINT accesses, queues;
} layouts[] = {
    [LAYOUT(COMMON)] = {COMMON_ACCESSES, ON_ALL},
    [LAYOUT(GENERIC_READ)] = {GENERIC_READS, ON_BOTH},
    [LAYOUT(RENDER_TARGET)] = {ACCESS(RENDER_TARGET), ON_DIRECT},
    [LAYOUT(UNORDERED_ACCESS)] = {ACCESS(UNORDERED_ACCESS), ON_BOTH},
    [LAYOUT(DEPTH_STENCIL_WRITE)] = {DEPTH_ACCESSES, ON_DIRECT},
    [LAYOUT(DEPTH_STENCIL_READ)] = {ACCESS(DEPTH_STENCIL_READ), ON_DIRECT},
    [LAYOUT(SHADER_RESOURCE)] = {ACCESS(SHADER_RESOURCE), ON_BOTH},
    [LAYOUT(COPY_SOURCE)] = {ACCESS(COPY_SOURCE), ON_BOTH},
    [LAYOUT(COPY_DEST)] = {ACCESS(COPY_DEST), ON_BOTH},
    [LAYOUT(RESOLVE_SOURCE)] = {ACCESS(RESOLVE_SOURCE), ON_DIRECT},
    [LAYOUT(RESOLVE_DEST)] = {ACCESS(RESOLVE_DEST), ON_DIRECT},
    [LAYOUT(SHADING_RATE_SOURCE)] = {ACCESS(SHADING_RATE_SOURCE), ON_DIRECT},
    [LAYOUT(DIRECT_QUEUE_COMMON)] = {COMMON_ACCESSES | ACCESS(UNORDERED_ACCESS), ON_DIRECT},
    [LAYOUT(DIRECT_QUEUE_GENERIC_READ)] = {GENERIC_READS | ACCESS(DEPTH_STENCIL_READ) | ACCESS(SHADING_RATE_SOURCE) |
                                               ACCESS(RESOLVE_SOURCE),
                                           ON_DIRECT},
    [LAYOUT(DIRECT_QUEUE_UNORDERED_ACCESS)] = {ACCESS(UNORDERED_ACCESS), ON_DIRECT},
    [LAYOUT(DIRECT_QUEUE_SHADER_RESOURCE)] = {ACCESS(SHADER_RESOURCE), ON_DIRECT},
    [LAYOUT(DIRECT_QUEUE_COPY_SOURCE)] = {ACCESS(COPY_SOURCE), ON_DIRECT},
    [LAYOUT(DIRECT_QUEUE_COPY_DEST)] = {ACCESS(COPY_DEST), ON_DIRECT},
    [LAYOUT(COMPUTE_QUEUE_COMMON)] = {COMMON_ACCESSES | ACCESS(UNORDERED_ACCESS), ON_COMPUTE},
    [LAYOUT(COMPUTE_QUEUE_GENERIC_READ)] = {GENERIC_READS, ON_COMPUTE},
    [LAYOUT(COMPUTE_QUEUE_UNORDERED_ACCESS)] = {ACCESS(UNORDERED_ACCESS), ON_COMPUTE},
    [LAYOUT(COMPUTE_QUEUE_SHADER_RESOURCE)] = {ACCESS(SHADER_RESOURCE), ON_COMPUTE},
    [LAYOUT(COMPUTE_QUEUE_COPY_SOURCE)] = {ACCESS(COPY_SOURCE), ON_COMPUTE},
    [LAYOUT(COMPUTE_QUEUE_COPY_DEST)] = {ACCESS(COPY_DEST), ON_COMPUTE},
};

static UINT accesses_allowed(const fake_resource *resource) {
    if (resource->fixed_state == STATE(RAYTRACING_ACCELERATION_STRUCTURE))
        return STRUCTURE_READ | STRUCTURE_WRITE;
    if (resource->fixed_state == STATE(GENERIC_READ))
        return BUFFER_READS | GENERIC_READS | ACCESS(RESOLVE_SOURCE);
    if (resource->fixed_state == STATE(COPY_DEST))
        return ACCESS(COPY_DEST) | ACCESS(RESOLVE_DEST);
    UINT allowed = COMMON_ACCESSES | ACCESS(RESOLVE_DEST) | ACCESS(RESOLVE_SOURCE);
    allowed |= is_buffer(resource) ? BUFFER_READS | ACCESS(STREAM_OUTPUT) : ACCESS(SHADING_RATE_SOURCE);
    allowed |= ALLOWS(resource, RENDER_TARGET) ? ACCESS(RENDER_TARGET) : 0;
    allowed |= ALLOWS(resource, DEPTH_STENCIL) ? DEPTH_ACCESSES : 0;
    allowed |= ALLOWS(resource, UNORDERED_ACCESS) ? ACCESS(UNORDERED_ACCESS) : 0;
    return resource->desc.Flags & D3D12_RESOURCE_FLAG_DENY_SHADER_RESOURCE ? allowed & ~ACCESS(SHADER_RESOURCE)
                                                                           : allowed;
}

/* Checks the before or the after scope of a barrier. `resource` is null for a global barrier. */
HRESULT fake_check_scope(const fake_resource *resource, UINT sync, UINT access, berth_queue queue) {
    static const UINT aggregates[] = {SYNC(ALL_SHADING) | SYNC(NON_PIXEL_SHADING) | SYNC(DRAW),
                                      SYNC(ALL_SHADING) | SYNC(NON_PIXEL_SHADING), 0};
    FAKE_RULE(has_all(fake_stages(SYNC(ALL), queue) | aggregates[queue] | SYNC(ALL) | SYNC(SPLIT), sync),
              "a sync scope is not legal on this type of queue");
    FAKE_RULE(!(sync & SYNC(SPLIT)) || sync == SYNC(SPLIT), "SYNC_SPLIT goes with no other scope");
    if (access == ACCESS(NO_ACCESS))
        return S_OK;
    FAKE_RULE(!(access & ACCESS(NO_ACCESS)), "NO_ACCESS goes with no other access");
    FAKE_RULE(sync, "SYNC_NONE pairs with NO_ACCESS");
    FAKE_RULE(!resource || has_all(accesses_allowed(resource), access), "the resource does not allow an access");
    UINT unknown = access;
    for (size_t index = 0; index < COUNT_OF(accesses); index++) {
        if (!(access & accesses[index].access))
            continue;
        FAKE_RULE(accesses[index].queues & 1U << queue, "an access is not legal on this type of queue");
        FAKE_RULE(fake_stages(sync, queue) & (accesses[index].stages | SYNC(SPLIT)),
                  "an access has no sync scope that suits it");
        unknown &= ~accesses[index].access;
    }
    FAKE_RULE(!unknown, "an access is not legal on this type of queue");
    return S_OK;
}

HRESULT fake_check_layout(const fake_resource *texture, D3D12_BARRIER_LAYOUT layout, UINT access, berth_queue queue) {
    if (layout == LAYOUT(UNDEFINED)) {
        FAKE_RULE(access == ACCESS(NO_ACCESS), "an UNDEFINED layout pairs with NO_ACCESS");
        return S_OK;
    }
    FAKE_RULE((UINT)layout < COUNT_OF(layouts) && (layouts[layout].queues & 1U << queue),
              "a layout is not legal on this type of queue");
    FAKE_RULE(layouts[layout].accesses & accesses_allowed(texture), "the resource's flags do not allow a layout");
    FAKE_RULE(!is_simultaneous(texture) || layout == LAYOUT(COMMON), "a simultaneous-access texture stays in COMMON");
    FAKE_RULE(is_simultaneous(texture) || has_all(layouts[layout].accesses | ACCESS(NO_ACCESS), access),
              "a layout does not allow an access");
    return S_OK;
}

static bool changes_layout(const fake_barrier *barrier) {
    return barrier->layout_before != barrier->layout_after || barrier->flags;
}

static bool ends_split(const fake_barrier *end, const fake_barrier *start) {
    return end->layout_before == start->layout_before && end->layout_after == start->layout_after &&
           end->scopes.access_before == start->scopes.access_before &&
           end->scopes.access_after == start->scopes.access_after;
}

static HRESULT check_sequence(const fake_subresource *subresource, const fake_barrier *barrier) {
    const fake_history *history = subresource->history;
    const fake_scopes *scopes = &barrier->scopes;
    FAKE_RULE(!history->legacy, "an enhanced barrier follows legacy ones other than through COMMON");
    if (scopes->sync_before == SYNC(SPLIT)) {
        FAKE_RULE(history->split && ends_split(barrier, &history->split_start),
                  "the end of a split barrier matches no start");
        return S_OK;
    }
    FAKE_RULE(!history->split, "a barrier comes between the halves of a split barrier");
    FAKE_RULE(barrier->layout_before == LAYOUT(UNDEFINED) || barrier->layout_before == subresource->layout,
              "a barrier's first layout is not the true one");
    FAKE_RULE(!history->call.closed, "a barrier follows one whose SyncAfter is NONE");
    FAKE_RULE(scopes->sync_before || !history->call.busy,
              "SyncBefore is NONE after a use or a barrier in the same call");
    FAKE_RULE(has_all(fake_stages(scopes->sync_before, fake_call.queue), history->call.last_stages),
              "SyncBefore does not contain the last barrier's SyncAfter");
    FAKE_RULE(!history->call.inactive || scopes->access_before == ACCESS(NO_ACCESS),
              "only a barrier from NO_ACCESS follows one to NO_ACCESS");
    return S_OK;
}

/* A change of layout is a write, which the barrier itself orders before its after scope. */
static void change_layout(fake_resource *texture, UINT subresource_index, const fake_barrier *barrier) {
    fake_subresource *subresource = &texture->subresources[subresource_index];
    fake_history *history = subresource->history;
    UINT stages = fake_stages(barrier->scopes.sync_after, fake_call.queue);
    UINT access = barrier->scopes.access_after;
    if (barrier->layout_before != barrier->layout_after)
        subresource->layout = barrier->layout_after;
    /* If the barrier has no after stage, the earlier accesses stay pending, because an alias still has to wait for
     * them. */
    if (stages) {
        history->call.reads = (fake_pending){0};
        history->call.write = (fake_pending){stages, .ordered = stages, .visible = access ? access : UINT32_MAX};
        fake_paint(&history->written, 0, subresource->size, 0);
    }
    if (barrier->layout_before == LAYOUT(UNDEFINED) && barrier->scopes.sync_before != SYNC(SPLIT)) {
        fake_notice_aliases(texture);
        fake_note_write(texture, 0, texture->size);
        fake_scramble(texture, subresource_index);
        subresource->initialised = !(texture->desc.Flags & TARGET_FLAGS);
    }
    subresource->initialised |= barrier->flags != 0;
}

static void apply_barrier(fake_resource *resource, UINT subresource_index, const fake_barrier *barrier) {
    fake_history *history = fake_touch(resource, subresource_index);
    fake_subresource *subresource = &resource->subresources[subresource_index];
    fake_scopes scopes = barrier->scopes;
    UINT stages_after = fake_stages(scopes.sync_after, fake_call.queue);
    bool changes = changes_layout(barrier);
    if (changes)
        fake_check_queues(resource, subresource_index, 0, subresource->size, true);
    check_sequence(subresource, barrier);
    if (changes && barrier->layout_before != LAYOUT(UNDEFINED) && fake_is_overwritten(resource))
        fake_violation("a texture takes over aliased memory from a layout other than UNDEFINED");
    if (scopes.access_before == ACCESS(NO_ACCESS) && scopes.access_after != ACCESS(NO_ACCESS))
        fake_claim_memory(resource, fake_stages(scopes.sync_before, fake_call.queue), stages_after);
    /* Contents that are discarded need no flush. */
    if (scopes.access_before == ACCESS(NO_ACCESS) &&
        (history->call.inactive || (changes && barrier->layout_before == LAYOUT(UNDEFINED))))
        scopes.access_before = ACCESS(COMMON);
    bool waits = fake_pass_barrier(history, scopes);
    if (changes && (!waits || history->call.write.unflushed))
        fake_violation("a layout changes with a before scope that does not cover the earlier accesses");
    if (changes)
        change_layout(resource, subresource_index, barrier);
    subresource->state = resource->fixed_state;
    history->legacy = history->promoted = false;
    history->enhanced = history->call.busy = true;
    history->split = scopes.sync_after == SYNC(SPLIT);
    history->split_start = *barrier;
    history->call.closed = !scopes.sync_after;
    history->call.inactive = scopes.access_after == ACCESS(NO_ACCESS);
    history->call.excluded_accesses = scopes.access_after ? ~scopes.access_after : 0;
    history->call.last_stages = stages_after;
}

static void run_barrier(const fake_command *self) {
    for (UINT item = 0; item < fake_range_size(self->range); item++)
        apply_barrier(self->objects[0], fake_range_item(self->objects[0], self->range, item), &self->barrier);
}

static HRESULT check_scopes(const fake_list *list, const fake_resource *resource, fake_scopes scopes) {
    FAKE_TRY(fake_check_scope(resource, scopes.sync_before, scopes.access_before, list->queue));
    FAKE_TRY(fake_check_scope(resource, scopes.sync_after, scopes.access_after, list->queue));
    FAKE_RULE(!(scopes.sync_before & scopes.sync_after & SYNC(SPLIT)), "a barrier is both halves of a split one");
    fake.barrier_syncs |= scopes.sync_before | scopes.sync_after;
    fake.warnings += scopes.access_before == ACCESS(COMMON);
    return S_OK;
}

#define SCOPES_OF(barrier) \
    ((fake_scopes){(barrier)->SyncBefore, (barrier)->SyncAfter, (barrier)->AccessBefore, (barrier)->AccessAfter})

static HRESULT record_global(fake_list *list, const D3D12_GLOBAL_BARRIER *barrier) {
    FAKE_TRY(check_scopes(list, NULL, SCOPES_OF(barrier)));
    fake_record(list, (fake_command){fake_run_global_barrier, .barrier.scopes = SCOPES_OF(barrier)});
    return S_OK;
}

static HRESULT record_buffer(fake_list *list, const D3D12_BUFFER_BARRIER *barrier) {
    fake_resource *buffer = (fake_resource *)barrier->pResource;
    FAKE_RULE(buffer && is_buffer(buffer), "a buffer barrier has no buffer");
    FAKE_RULE(!barrier->Offset && (barrier->Size == UINT64_MAX || barrier->Size == buffer->desc.Width),
              "a buffer barrier is for the whole buffer");
    FAKE_RULE(!(((UINT)barrier->SyncBefore | (UINT)barrier->SyncAfter) & SYNC(SPLIT)),
              "a buffer barrier is split, which is legal but which vkd3d-proton ignores");
    FAKE_TRY(check_scopes(list, buffer, SCOPES_OF(barrier)));
    fake_record(list,
                (fake_command){run_barrier, {buffer}, fake_range_of(buffer, 0), .barrier.scopes = SCOPES_OF(barrier)});
    return S_OK;
}

static HRESULT record_texture(fake_list *list, const D3D12_TEXTURE_BARRIER *given) {
    fake_resource *texture = (fake_resource *)given->pResource;
    const D3D12_BARRIER_SUBRESOURCE_RANGE *parts = &given->Subresources;
    fake_barrier barrier = {.scopes = SCOPES_OF(given), given->LayoutBefore, given->LayoutAfter, given->Flags};
    FAKE_RULE(texture && !is_buffer(texture), "a texture barrier has no texture");
    FAKE_TRY(check_scopes(list, texture, barrier.scopes));
    FAKE_RULE(!given->Flags ||
                  (given->Flags == D3D12_TEXTURE_BARRIER_FLAG_DISCARD && given->LayoutBefore == LAYOUT(UNDEFINED)),
              "the DISCARD flag needs LayoutBefore UNDEFINED");
    /* UNDEFINED on both sides orders accesses and leaves the layout alone. */
    if (given->LayoutBefore != LAYOUT(UNDEFINED) || given->LayoutAfter != LAYOUT(UNDEFINED)) {
        FAKE_TRY(fake_check_layout(texture, given->LayoutBefore, given->AccessBefore, list->queue));
        FAKE_TRY(fake_check_layout(texture, given->LayoutAfter, given->AccessAfter, list->queue));
    }
    FAKE_RULE(list->queue != BERTH_QUEUE_COPY || !changes_layout(&barrier), "a copy queue changes no layouts");
    fake_range range = {parts->IndexOrFirstMipLevel, parts->NumMipLevels, parts->FirstArraySlice,
                        parts->NumArraySlices,       parts->FirstPlane,   parts->NumPlanes};
    if (!parts->NumMipLevels)
        range = fake_range_of(texture, parts->IndexOrFirstMipLevel);
    FAKE_RULE(range.layers && range.planes && fake_resolve_range(texture, &range),
              "a barrier is empty, or leaves its resource");
    fake_record(list, (fake_command){run_barrier, {texture}, range, .barrier = barrier});
    return S_OK;
}

static HRESULT record_group(fake_list *list, const D3D12_BARRIER_GROUP *group) {
    FAKE_RULE(has_enhanced_barriers(), "enhanced barriers are not supported");
    FAKE_RULE(group->NumBarriers, "a barrier group is empty");
    FAKE_RULE(group->Type <= D3D12_BARRIER_TYPE_BUFFER, "a barrier has an unknown type");
    fake.barriers += group->NumBarriers;
    for (UINT index = 0; index < group->NumBarriers; index++) {
        if (group->Type == D3D12_BARRIER_TYPE_GLOBAL)
            record_global(list, &group->pGlobalBarriers[index]);
        else if (group->Type == D3D12_BARRIER_TYPE_BUFFER)
            record_buffer(list, &group->pBufferBarriers[index]);
        else
            record_texture(list, &group->pTextureBarriers[index]);
    }
    return S_OK;
}

static void METHOD enhanced_barrier(void *self, UINT32 count, const D3D12_BARRIER_GROUP *groups) {
    fake.barrier_calls++;
    fake.enhanced_barrier_calls++;
    if (!count)
        fake_violation("a barrier call is empty");
    for (UINT32 index = 0; index < count; index++)
        record_group(self, &groups[index]);
}

void fake_add_enhanced_commands(fake_list_methods *methods) {
    methods->Barrier = AS_METHOD(enhanced_barrier);
}
