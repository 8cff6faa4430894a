#include "memory/lane.h"

#include <string.h>

#define MAX_SPANS (1U << (64 - PLACE_OFFSET_BITS))

void berth_lane_init(lane *self, struct pool *pool) {
    berth_lock_init(&self->mutex);
    self->pool = pool;
    for (int type = 0; type < OBJECT_TYPE_COUNT; type++)
        self->free_records[type] = NO_RECORD;
}

void berth_lane_finish(lane *self, const host *engine) {
    for (int type = 0; type < BERTH_MAX_TYPES; type++) {
        for (int group = 0; group < GROUP_COUNT; group++) {
            arena *spans = self->arenas[type][group];
            if (spans)
                berth_tlsf_core_finish(&spans->space, engine);
            HOST_DELETE(engine, spans);
        }
    }
    berth_host_free(engine, self->spans, self->span_capacity * sizeof *self->spans);
    berth_names_finish(&self->names, engine);
    berth_lock_finish(&self->mutex);
}

berth_status berth_lane_add_records(lane *self, record_table *table, const host *engine, object_type type) {
    record_page *page;
    RETURN_IF_FAILED(berth_records_add_page(table, engine, self, type, &page));
    page->next_in_lane = self->pages;
    self->pages = page;
    self->free_records[type] = page->first_index;
    return BERTH_OK;
}

record_extras *berth_lane_extras(record_ref ref, const host *engine) {
    if (!ref.page->extras)
        ref.page->extras =
            berth_host_allocate_zeroed(engine, PAGE_RECORDS * sizeof(record_extras), _Alignof(record_extras));
    if (ref.page->extras)
        ref.entry->flags |= RECORD_HAS_EXTRAS;
    return extras_of(ref);
}

berth_status berth_lane_set_name(record_ref ref, const host *engine, const char *name) {
    name_store *names = &ref.page->owner->names;
    record_extras *extras = berth_lane_extras(ref, engine);
    char *copy = extras ? berth_names_copy(names, engine, name) : NULL;
    if (!copy)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    berth_names_free(names, engine, extras->name);
    extras->name = copy;
    return BERTH_OK;
}

static berth_status grow_spans(lane *self, const host *engine) {
    uint32_t capacity = self->span_capacity ? self->span_capacity * 2 : 32;
    if (capacity > MAX_SPANS)
        return FAIL(engine, BERTH_ERROR_LIMIT, "a pool holds fewer than %u blocks", MAX_SPANS);
    span *spans = berth_host_allocate_zeroed(engine, (uint64_t)capacity * sizeof *spans, CACHE_LINE);
    if (!spans)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (self->spans)
        memcpy(spans, self->spans, self->span_capacity * sizeof *spans);
    for (uint32_t number = capacity - 1; number >= at_least_one(self->span_capacity); number--) {
        spans[number].live = self->free_span;
        self->free_span = number;
    }
    berth_host_free(engine, self->spans, self->span_capacity * sizeof *spans);
    self->spans = spans;
    self->span_capacity = capacity;
    return BERTH_OK;
}

static berth_status open_arena(const host *engine, arena **slot) {
    if (!*slot) {
        arena *made = berth_host_allocate_zeroed(engine, sizeof *made, CACHE_LINE);
        if (!made)
            return BERTH_ERROR_OUT_OF_HOST_MEMORY;
        berth_status status = berth_tlsf_core_init(&made->space, engine, PLACE_OFFSET_MASK, 0);
        if (status != BERTH_OK) {
            HOST_DELETE(engine, made);
            return status;
        }
        *slot = made;
    }
    /* One for the span, and two for the allocation that it is added for. */
    return berth_tlsf_core_add_nodes(&(*slot)->space, engine, 3);
}

berth_status berth_lane_add_span(lane *self, const host *engine, block *home, uint64_t *place, tlsf_id *token) {
    arena **owner = &self->arenas[home->native.type][home->group];
    if (!self->free_span)
        RETURN_IF_FAILED(grow_spans(self, engine));
    if (!home->dedicated)
        RETURN_IF_FAILED(open_arena(engine, owner));
    *place = (uint64_t)self->free_span << PLACE_OFFSET_BITS;
    *token = TLSF_NONE;
    span *added = span_at(self, *place);
    self->free_span = added->live;
    *added = (span){.home = home};
    if (!home->dedicated) {
        added->owner = *owner;
        added->owner->size += home->native.size;
        *token = tlsf_add_span(&added->owner->space, *place, home->native.size);
    }
    return BERTH_OK;
}

block *berth_lane_remove_span(lane *self, uint64_t place, tlsf_id token) {
    span *empty = span_at(self, place);
    block *home = empty->home;
    if (empty->owner) {
        empty->owner->size -= home->native.size;
        tlsf_remove_span(&empty->owner->space, token);
    }
    *empty = (span){.live = self->free_span};
    self->free_span = (uint32_t)(place >> PLACE_OFFSET_BITS);
    return home;
}

berth_status berth_arena_take(arena *spans, const host *engine, uint64_t size, uint64_t alignment, bool thorough,
                              tlsf_id *token) {
    tlsf *space = &spans->space;
    uint32_t probes = thorough ? UINT32_MAX : TLSF_CAREFUL_PROBES;
    tlsf_id id = tlsf_find(space, size, alignment);
    if (UNLIKELY(!id) && spans->kept.total) {
        recents_drain(&spans->kept, space);
        id = tlsf_find(space, size, alignment);
    }
    if (UNLIKELY(!id))
        id = berth_tlsf_core_find_near(space, size, alignment, probes);
    if (UNLIKELY(!id))
        return BERTH_ERROR_FULL;
    RETURN_IF_FAILED(tlsf_reserve(space, engine));
    tlsf_take(space, id, size, alignment, 0);
    *token = id;
    return BERTH_OK;
}

void berth_arena_give(arena *spans, tlsf_id token, bool empties_span) {
    if (UNLIKELY(empties_span))
        recents_drain(&spans->kept, &spans->space);
    tlsf_give(&spans->space, token);
}

static const char *validate_record(const lane *self, record_ref ref) {
    if (!record_has_memory(ref))
        return NULL;
    const span *holder = span_at(self, ref.entry->place);
    if (!holder->home || !range_within(record_offset(ref), record_size(ref.entry), holder->home->native.size))
        return "an allocation lies outside its block";
    if (record_is_mapped(ref.entry) && !load_pointer(&holder->home->mapped))
        return "a mapped allocation's block is not mapped";
    if (!holder->owner)
        return NULL;
    const tlsf_node *node = tlsf_at(holder->owner->space.words, ref.entry->token);
    if (tlsf_is_free(node) || node->offset != ref.entry->place || node->size < record_size(ref.entry))
        return "an allocation and its range disagree";
    return NULL;
}

static const char *validate_arena(const lane *self, const arena *subject) {
    const char *fault = berth_tlsf_core_validate(&subject->space);
    if (fault)
        return fault;
    berth_space_stats stats = {0};
    berth_tlsf_core_stats(&subject->space, &stats);
    uint64_t live = subject->kept.total;
    for (uint32_t number = 1; number < self->span_capacity; number++)
        live += self->spans[number].owner == subject ? self->spans[number].live : 0;
    if (stats.used_bytes + stats.free_bytes != subject->size || stats.used_ranges != live)
        return "the ranges do not add up to the blocks";
    return NULL;
}

const char *berth_lane_validate(const lane *self) {
    const char *fault = NULL;
    for (record_page *page = self->pages; page; page = page->next_in_lane) {
        for (uint32_t slot = 0; slot < PAGE_RECORDS && !fault; slot++) {
            record_ref ref = page_record(page, page->first_index + slot);
            fault = record_handle(ref) ? validate_record(self, ref) : NULL;
        }
    }
    for (int type = 0; type < BERTH_MAX_TYPES; type++)
        for (int group = 0; group < GROUP_COUNT && !fault; group++)
            fault = self->arenas[type][group] ? validate_arena(self, self->arenas[type][group]) : NULL;
    return fault;
}
