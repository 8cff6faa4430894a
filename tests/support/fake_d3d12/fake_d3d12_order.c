/* Finds hazards within one ExecuteCommandLists call, in the terms of enhanced barriers. Under legacy barriers, the
 * state checks catch every hazard except those between unordered accesses. A UAV barrier is treated as the equivalent
 * enhanced barrier. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

#define DRAW_STAGES \
    (SYNC_INDEX_INPUT | SYNC(VERTEX_SHADING) | SYNC(PIXEL_SHADING) | SYNC(DEPTH_STENCIL) | SYNC(RENDER_TARGET))
#define COMPUTE_STAGES                                                                   \
    (SYNC(COMPUTE_SHADING) | SYNC(RAYTRACING) | SYNC(COPY) | SYNC(EXECUTE_INDIRECT) |    \
     SYNC(CLEAR_UNORDERED_ACCESS_VIEW) | SYNC(BUILD_RAYTRACING_ACCELERATION_STRUCTURE) | \
     SYNC(COPY_RAYTRACING_ACCELERATION_STRUCTURE) | SYNC(EMIT_RAYTRACING_ACCELERATION_STRUCTURE_POSTBUILD_INFO))

/* The global barriers of the running call. They are applied to a subresource when it is next touched. */
static struct {
    fake_scopes *items;
    size_t count, capacity;
} globals;

/* SYNC_SPLIT is kept, as a stage that only the other half of the split barrier has. */
UINT fake_stages(UINT sync, berth_queue queue) {
    static const UINT of_queue[] = {DRAW_STAGES | COMPUTE_STAGES | SYNC(RESOLVE), COMPUTE_STAGES, SYNC(COPY)};
    if (sync & SYNC(ALL))
        sync |= of_queue[queue];
    if (sync & SYNC(DRAW))
        sync |= DRAW_STAGES;
    if (sync & SYNC(ALL_SHADING))
        sync |= SYNC(NON_PIXEL_SHADING) | SYNC(PIXEL_SHADING);
    if (sync & SYNC(NON_PIXEL_SHADING))
        sync |= SYNC(VERTEX_SHADING) | SYNC(COMPUTE_SHADING);
    return sync & (of_queue[queue] | SYNC(SPLIT));
}

static UINT accesses_of(UINT access) {
    return access == ACCESS(COMMON) ? ~ACCESS(NO_ACCESS) : access & ~ACCESS(NO_ACCESS);
}

/* A barrier reaches an access through the access's own stages, or through those that an earlier barrier put after it.
 */
static bool pass(fake_pending *pending, fake_scopes scopes) {
    UINT before = fake_stages(scopes.sync_before, fake_call.queue);
    if (!(before & (pending->stages | pending->ordered)))
        return !pending->stages;
    pending->unwaited &= ~before;
    if (pending->unwaited)
        return false;
    pending->unflushed &= ~accesses_of(scopes.access_before);
    pending->ordered |= fake_stages(scopes.sync_after, fake_call.queue);
    if (!pending->unflushed)
        pending->visible |= accesses_of(scopes.access_after);
    return true;
}

bool fake_pass_barrier(fake_history *history, fake_scopes scopes) {
    bool after_write = pass(&history->call.write, scopes);
    bool after_reads = pass(&history->call.reads, scopes);
    history->call.excluded_accesses &= ~accesses_of(scopes.access_after);
    return after_write && after_reads;
}

void fake_run_global_barrier(const fake_command *self) {
    globals.items = fake_grow(globals.items, &globals.capacity, globals.count + 1, sizeof *globals.items);
    globals.items[globals.count++] = self->barrier.scopes;
}

void fake_catch_up(fake_history *history) {
    for (size_t index = history->call.globals_seen; history->call.busy && index < globals.count; index++)
        fake_pass_barrier(history, globals.items[index]);
    history->call.globals_seen = globals.count;
}

void fake_forget_globals(void) {
    free(globals.items);
    memset(&globals, 0, sizeof globals);
}

/* Draws to one target are ordered without a barrier. The specification also makes copies run one after another, since a
 * legacy barrier cannot go from COPY_DEST to COPY_DEST. */
static bool is_implicitly_ordered(UINT earlier, UINT access) {
    if (earlier == ACCESS(DEPTH_STENCIL_WRITE))
        return has_all(ACCESS(DEPTH_STENCIL_WRITE) | ACCESS(DEPTH_STENCIL_READ), access);
    if (earlier == ACCESS(DEPTH_STENCIL_READ))
        return access == ACCESS(DEPTH_STENCIL_WRITE);
    return earlier == access &&
           (access == ACCESS(RENDER_TARGET) || access == ACCESS(COPY_DEST) || access == ACCESS(RESOLVE_DEST));
}

/* One write to a buffer may run beside reads of other bytes, but never beside another write. */
static HRESULT check_hazards(const fake_history *history, fake_use use, UINT stages) {
    const fake_pending *write = &history->call.write;
    const fake_pending *reads = &history->call.reads;
    bool writes = use.access & WRITE_ACCESSES;
    uint64_t end = use.offset + use.size;
    FAKE_RULE(!history->call.closed && !history->call.inactive, "a resource is used after a barrier to NO_ACCESS");
    FAKE_RULE(!(use.access & history->call.excluded_accesses), "an access is not in the last barrier's AccessAfter");
    if (write->stages && (writes || fake_is_painted(&history->written, use.offset, end)) &&
        !is_implicitly_ordered(write->access, use.access)) {
        FAKE_RULE(!write->unwaited || !(write->access & use.access & ACCESS(UNORDERED_ACCESS)),
                  "unordered accesses have no UAV barrier between");
        FAKE_RULE(!write->unwaited && !write->unflushed, "no barrier's before scope covers a write");
        FAKE_RULE(has_all(write->ordered, stages) && has_all(write->visible, use.access),
                  "no barrier's after scope covers an access that follows a write");
    }
    if (writes && reads->stages && fake_is_painted(&history->read, use.offset, end) &&
        !is_implicitly_ordered(reads->access, use.access))
        FAKE_RULE(!reads->unwaited && has_all(reads->ordered, stages), "no barrier orders a write after a read");
    return S_OK;
}

/* Adds an access to the pending ones. Pending accesses that a barrier has already synchronised are dropped first. */
static void add_pending(fake_pending *pending, fake_intervals *bytes, fake_use use, UINT stages) {
    if (!pending->unwaited && !pending->unflushed) {
        *pending = (fake_pending){0};
        bytes->count = 0;
    }
    *pending = (fake_pending){pending->stages | stages, pending->access | use.access, pending->unwaited | stages,
                              pending->unflushed | (use.access & WRITE_ACCESSES)};
    fake_paint(bytes, use.offset, use.offset + use.size, 0);
}

HRESULT fake_check_order(const fake_resource *resource, fake_history *history, fake_use use) {
    UINT stages = fake_stages(use.sync, fake_call.queue);
    HRESULT result = check_hazards(history, use, stages);
    if (!(use.access & WRITE_ACCESSES)) {
        add_pending(&history->call.reads, &history->read, use, stages);
        return result;
    }
    /* Work that is ordered after this write is also ordered after the reads before the write, so those reads are
     * dropped. */
    if (!history->call.reads.unwaited || !is_buffer(resource))
        history->call.reads = (fake_pending){0};
    add_pending(&history->call.write, &history->written, use, stages);
    return result;
}

static bool precedes(const fake_pending *pending, UINT stages_before, UINT stages_after) {
    return has_all(stages_before, pending->stages) || (pending->ordered & (stages_before | stages_after));
}

bool fake_is_finished(const fake_resource *resource, UINT stages_before, UINT stages_after) {
    for (UINT index = 0; index < fake_subresource_count(resource); index++) {
        fake_history *history = resource->subresources[index].history;
        if (!history || history->call.number != fake_call.number)
            continue;
        fake_catch_up(history);
        /* A resource that uses legacy barriers needs a legacy aliasing barrier. */
        if (history->legacy || (history->call.transitioned && !history->enhanced) ||
            !precedes(&history->call.write, stages_before, stages_after) ||
            !precedes(&history->call.reads, stages_before, stages_after))
            return false;
    }
    return true;
}
