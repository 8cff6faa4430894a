#include "memory/suballoc/shard.h"

void berth_lane_init(lane *self, struct pool *pool) {
    berth_lock_init(&self->mutex, RANK_SHARD);
    self->pool = pool;
    for (int type = 0; type < OBJECT_TYPE_COUNT; type++)
        self->free_records[type] = NO_RECORD;
}

void berth_lane_drop_arenas(lane *self, const host *engine) {
    for (int type = 0; type < BERTH_MAX_TYPES; type++) {
        for (int group = 0; group < GROUP_COUNT; group++) {
            arena *spans = self->arenas[type][group];
            if (spans)
                berth_tlsf_core_finish(&spans->space, engine);
            HOST_DELETE(engine, spans);
            self->arenas[type][group] = NULL;
        }
    }
}

void berth_lane_finish(lane *self, const host *engine) {
    berth_lane_drop_arenas(self, engine);
    berth_host_free(engine, self->spans, self->span_capacity * sizeof *self->spans);
    berth_host_free(engine, self->side, self->side_size);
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

static const char *validate_record(const lane *self, record_ref ref) {
    if (!record_has_memory(ref))
        return NULL;
    const span *holder = span_at(self, ref.entry->place);
    if (!holder->home || !range_within(ref.entry->place & PLACE_OFFSET_MASK, record_size(ref.entry), holder->size))
        return "an allocation lies outside its span";
    bool has_own_mappings = ref.page->sides[SIDE_POINTERS] || (ref.entry->flags & RECORD_SLICE);
    if (record_is_mapped(ref.entry) && !has_own_mappings && !load_pointer(&holder->home->mapped))
        return "a mapped allocation's block is not mapped";
    if (!arena_of(holder) || (ref.entry->flags & RECORD_TENANT))
        return NULL;
    const tlsf_node *node = tlsf_at(arena_of(holder)->space.words, ref.entry->token);
    if (tlsf_is_free(node) || !range_within(ref.entry->place - node->offset, record_size(ref.entry), node->size))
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
        if (arena_of(&self->spans[number]) == subject)
            live += self->spans[number].live - self->spans[number].fixed + self->spans[number].plugs;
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
