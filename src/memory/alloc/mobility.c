#include "memory/alloc/mobility.h"

#include "memory/context/buffer_mapping.h"

static bool is_described_neutrally(const request *ask) {
    const blueprint *plan = ask->resource;
    if (!plan)
        return true;
    const berth_native_desc *native = plan->buffer ? &plan->buffer->native : &plan->texture->native;
    return !native->vulkan && !native->d3d12 && !(plan->barred & (COPY_FROM | COPY_TO));
}

berth_status berth_mobility_add(berth_manager *gpu, const request *ask, record_ref ref) {
    const berth_memory_desc *memory = ask->memory;
    lane *holder = ref.page->owner;
    if (ask->over || !record_has_memory(ref) || memory->intent || holder->pool->intent ||
        (memory->flags & BERTH_MEMORY_LAZY))
        return BERTH_OK;
    mobility *entry = side_entry(engine_of(gpu), ref, SIDE_MOBILITY, sizeof *entry);
    if (!entry)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    *entry =
        (mobility){.last_use = load_u64(&gpu->epoch),
                   .alignment = ask->needs->alignment,
                   .type_mask = ask->needs->type_mask & (memory->type_mask ? memory->type_mask : UINT32_MAX),
                   .kind = (uint8_t)ask->needs->kind,
                   .priority = (uint8_t)(memory->priority ? memory->priority : holder->pool->priority),
                   .is_evictable = memory->flags & BERTH_MEMORY_EVICTABLE,
                   .can_be_copied = is_described_neutrally(ask) && !memory->vulkan_next && !memory->d3d12_heap_flags};
    /* Such a one was shifted within its range. */
    entry->can_be_copied &=
        (ref.entry->flags & RECORD_SLICE) || holder->pool->section_alignment % entry->alignment == 0;
    if (ask->resource && ask->resource->texture)
        entry->clear = ask->resource->texture->clear;
    ref.entry->flags |= RECORD_MOVABLE;
    holder->has_movables[ask->type == OBJECT_MEMORY] = true;
    holder->has_evictables |= entry->is_evictable;
    holder->has_news |= berth_is_away(gpu, ref);
    return BERTH_OK;
}

bool berth_is_away(const berth_manager *gpu, record_ref ref) {
    const block *home = record_block(ref);
    return mobility_of(ref) && mobility_of(ref)->is_evictable &&
           (load_u32(&home->is_evicted) || !(info_of(gpu)->types[home->native.type].flags & BERTH_TYPE_DEVICE_LOCAL));
}

void berth_note_use(berth_manager *gpu, record_ref ref, bool is_listed) {
    lane *holder = ref.page->owner;
    uint64_t now = load_u64(&gpu->epoch);
    /* A list that names one slice, or the pool's buffer, may reach any of them. */
    if (is_listed && load_u64(&holder->pool_buffer))
        holder->last_listed = now;
    mobility *entry = mobility_of(ref);
    if (!entry)
        return;
    holder->has_news |= berth_is_away(gpu, ref) || span_at(holder, ref.entry->place)->closed_for == CLOSED_TO_EVICT;
    entry->last_use = now;
    entry->last_listed = is_listed ? now : entry->last_listed;
    entry->wish = entry->wish == WISH_AWAY ? WISH_NONE : entry->wish;
    berth_ledger_want(&gpu->books, record_block(ref));
}

void berth_keep_view_alignment(record_ref ref, uint64_t alignment) {
    mobility *entry = mobility_of(ref);
    /* Any other buffer starts its own native buffer, wherever that lies. */
    if (!entry || !(ref.entry->flags & RECORD_SLICE) || entry->alignment % alignment == 0)
        return;
    uint64_t common = common_alignment(entry->alignment, alignment);
    /* If the view's own offset makes up for the slice's, no alignment of the slice would keep it. */
    if (common > BERTH_MAX_ALIGNMENT || (ref.entry->place & PLACE_OFFSET_MASK) % alignment)
        entry->can_be_copied = false;
    else
        entry->alignment = common;
    forbid_move(ref);
    ref.page->owner->movability_changed = true;
}

berth_ticket berth_last_move(const berth_manager *gpu, record_ref ref) {
    while ((ref.entry->flags & RECORD_TENANT) && ref.entry->token != NO_RECORD)
        ref = records_at(&gpu->records, ref.entry->token);
    return (berth_ticket){.value = mobility_of(ref) ? mobility_of(ref)->last_move : 0};
}

bool berth_is_movable(record_ref ref) {
    const mobility *entry = mobility_of(ref);
    if (!entry || !entry->can_be_copied || entry->pins || record_is_mapped(ref.entry) ||
        (extras_of(ref) && extras_of(ref)->tenants))
        return false;
    const resource_traits *traits = ref.page->type == OBJECT_MEMORY ? NULL : &((resource_record *)ref.entry)->traits;
    return !traits || !((traits->barred & USE_AT_ANY_TIME) || (traits->usage & BERTH_BUFFER_SCRATCH));
}

/* A mapping of a pool's whole buffer reaches each of its slices. */
static bool is_in_mapped_buffer(const berth_manager *gpu, record_ref ref) {
    uint32_t whole = (uint32_t)load_u64(&ref.page->owner->pool_buffer);
    return (ref.entry->flags & RECORD_SLICE) && records_at(&gpu->records, whole).entry->map_count;
}

bool berth_is_free_to_move(const berth_manager *gpu, record_ref ref, uint64_t listing) {
    return berth_is_movable(ref) && !is_in_mapped_buffer(gpu, ref) &&
           (ref.page->type == OBJECT_MEMORY ||
            (mobility_of(ref)->last_listed < listing && ref.page->owner->last_listed < listing &&
             !((ref.entry->flags & RECORD_HAS_VIEWS) && berth_views_are_in_use(gpu))));
}

#define EXCHANGE(type, a, b) \
    do {                     \
        type kept = (a);     \
        (a) = (b);           \
        (b) = kept;          \
    } while (0)

static void exchange_natives(berth_manager *gpu, record_ref source, record_ref heir) {
    resource_record *ours = (resource_record *)source.entry;
    resource_record *theirs = (resource_record *)heir.entry;
    uint64_t native = load_u64(&theirs->native);
    store_u64(&theirs->native, load_u64(&ours->native));
    store_u64(&ours->native, native);
    if (source.page->type == OBJECT_BUFFER)
        EXCHANGE(uint64_t, ((buffer_record *)ours)->address, ((buffer_record *)theirs)->address);
    if (*record_name(source) && !(source.entry->flags & RECORD_SLICE))
        device_set_name(&gpu->device, source.page->type, native, record_name(source));
    if (source.entry->flags & RECORD_HAS_VIEWS)
        FOR_EACH_HOOK(gpu, move_views)
            hooks->move_views(gpu, source);
}

void berth_change_places(berth_manager *gpu, record_ref source, record_ref heir) {
    record *ours = source.entry;
    record *theirs = heir.entry;
    /* A mapping that Berth made for an upload leads to the old buffer. */
    if (source.page->type == OBJECT_BUFFER)
        berth_record_drop_mapping(gpu, source, record_native(source));
    uint8_t differing = (ours->flags ^ theirs->flags) & RECORD_WHOLE_PAGES;
    ours->flags ^= differing;
    theirs->flags ^= differing;
    EXCHANGE(uint32_t, ours->token, theirs->token);
    EXCHANGE(uint64_t, ours->place, theirs->place);
    EXCHANGE(uint8_t, ours->recent_list, theirs->recent_list);
    forbid_move(source);
    if (source.page->type != OBJECT_MEMORY) {
        exchange_natives(gpu, source, heir);
    } else if (extras_of(source)) {
        EXCHANGE(uint64_t, extras_of(source)->attached, extras_of(heir)->attached);
        EXCHANGE(uint8_t, extras_of(source)->attached_type, extras_of(heir)->attached_type);
    }
}
