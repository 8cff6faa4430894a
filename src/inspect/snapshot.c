/* Copies the manager's state into a snapshot. */
#include "inspect/snapshot.h"

#include "transient/heap.h"

/* Large enough that copying names rarely allocates while the manager is locked. */
#define TEXT_CHUNK_SIZE 65536

static berth_status copy_text(full_snapshot *self, const char *text, const char **copy) {
    size_t size = strlen(text) + 1;
    if (!self->texts || self->texts->size - self->texts->used < size) {
        size_t capacity = (size_t)max_u64(size, TEXT_CHUNK_SIZE);
        text_chunk *chunk = berth__host_allocate(&self->callbacks, sizeof *chunk + capacity, _Alignof(text_chunk));
        if (!chunk)
            return BERTH_ERROR_OUT_OF_HOST_MEMORY;
        *chunk = (text_chunk){.older = self->texts, .size = capacity};
        self->texts = chunk;
    }
    *copy = memcpy(self->texts->text + self->texts->used, text, size);
    self->texts->used += size;
    return BERTH_OK;
}

/* Returns where a region would start if the plan's regions were laid end to end. */
static uint64_t region_start(const heap_layout *plan, uint32_t region) {
    uint64_t start = 0;
    for (uint32_t index = 0; index < region; index++)
        start += plan->regions.items[index].needs.size;
    return start;
}

/* Members that have their own memory are placed after the last region. */
static berth_status copy_plan(full_snapshot *self, const transient_heap *heap) {
    const heap_layout *plan = &heap->plan;
    uint64_t end = region_start(plan, plan->regions.count);
    RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->plans, 1));
    RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->members, plan->members.count));
    plan_copy *copy = &ARRAY_PUSH(&self->plans);
    *copy = (plan_copy){.first_member = self->members.count};
    for (uint32_t index = 0; index < plan->members.count; index++) {
        const heap_member *member = &plan->members.items[index];
        if (member->key.is_lazy)
            continue;
        bool has_region = member->region != NO_REGION;
        uint64_t offset = has_region ? region_start(plan, member->region) + member->offset : end;
        berth_snapshot_entry entry = {.offset = offset, .size = member->needs.size, .kind = member->needs.kind};
        end += has_region ? 0 : entry.size;
        RETURN_IF_FAILED(copy_text(self, member->key.name, &entry.name));
        ARRAY_PUSH(&self->members) = (member_copy){entry, member->first_pass, member->last_pass};
        copy->member_count++;
    }
    return copy_text(self, heap->name, &copy->name);
}

static berth_status copy_plans(berth_manager *gpu, full_snapshot *self) {
    berth_status status = BERTH_OK;
    lock_acquire(&gpu->owned_lock);
    for (uint32_t number = 0; number < MAX_OWNED && status == BERTH_OK; number++) {
        owned *object = load_pointer(&gpu->owned[number].object);
        if (!object || object->ops != &berth__transient_ops)
            continue;
        transient_heap *heap = (transient_heap *)object;
        lock_acquire(&heap->mutex);
        status = leave_heap(heap, copy_plan(self, heap));
    }
    lock_release(&gpu->owned_lock);
    return status;
}

/* Returns the bytes after an allocation that belong to it but were not requested. */
static uint64_t padding_of(entry_ref ref) {
    const block_range *range = range_at(ref.page->shard, ref.entry->location);
    uint64_t size = entry_size(ref.entry);
    if (!arena_of(range))
        return range->ring ? 0 : subtract_or_zero(range->size, size);
    const tlsf_node *node = tlsf_at(arena_of(range)->space.words, ref.entry->token);
    return subtract_or_zero(node->offset + node->size, ref.entry->location + size);
}

static berth_status copy_entry(full_snapshot *self, entry_ref ref) {
    berth_snapshot_entry copy = {.allocation = {entry_handle(ref)}, .user = ref.entry->user};
    copy.block = entry_block(ref)->number;
    copy.offset = entry_offset(ref);
    copy.size = entry_size(ref.entry);
    copy.padding = padding_of(ref);
    if (ref.page->type == OBJECT_TEXTURE) {
        const berth_texture_shape *shape = &((const texture_entry *)ref.entry)->shape;
        copy.kind = shape_kind(shape);
        copy.usage = shape->usage;
    } else if (ref.page->type != OBJECT_MEMORY) {
        copy.kind = BERTH_KIND_BUFFER;
        copy.usage = ((const resource_entry *)ref.entry)->traits.usage;
    }
    RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->entries, 1));
    RETURN_IF_FAILED(copy_text(self, entry_name(ref), &copy.name));
    ARRAY_PUSH(&self->entries) = copy;
    return BERTH_OK;
}

static berth_status add_range(full_snapshot *self, const memory_block *in, uint64_t base, uint64_t size,
                              uint32_t pool) {
    RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->ranges, 1));
    ARRAY_PUSH(&self->ranges) = (range_copy){in->number, base, size, in->native.type, pool, .dedicated = in->dedicated};
    return BERTH_OK;
}

static berth_status copy_shard(full_snapshot *self, const pool_shard *shard) {
    const memory_pool *pool = shard->pool;
    if (is_named(pool) && !pool->name && !shard->reserved)
        return BERTH_OK;
    if (shard == &pool->first_shard) {
        berth_usage usage = {.budget = is_named(pool) ? pool->budget : UINT64_MAX};
        RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->pools, 1));
        const char *name = pool->name ? pool->name : "(destroyed)";
        RETURN_IF_FAILED(copy_text(self, is_named(pool) ? name : DEFAULT_POOL_NAME, &usage.name));
        ARRAY_PUSH(&self->pools) = usage;
    }
    uint32_t index = self->pools.count - 1;
    self->pools.items[index].peak_bytes += shard->high_water;
    for (uint32_t number = 1; number < shard->range_capacity; number++) {
        const block_range *range = &shard->ranges[number];
        if (range->block)
            RETURN_IF_FAILED(add_range(self, range->block, range->base, range->size, index));
    }
    for (entry_cursor at = {0}; next_live_entry(shard, &at);)
        if (!(at.ref.entry->flags & ENTRY_PLACED))
            RETURN_IF_FAILED(copy_entry(self, at.ref));
    return BERTH_OK;
}

static berth_status copy_blocks(full_snapshot *self, block_manager *blocks) {
    berth_status status = BERTH_OK;
    lock_acquire(&blocks->mutex);
    for (const memory_block *each = blocks->newest; each && status == BERTH_OK; each = each->older)
        status = add_range(self, each, 0, each->native.size, NO_POOL);
    for (uint32_t type = 0; type < self->device.type_count; type++)
        self->base.types[type].peak_bytes = blocks->type_levels[type].peak;
    for (uint32_t heap = 0; heap < self->device.heap_count; heap++)
        self->base.heaps[heap].peak_bytes = blocks->heap_levels[heap].peak;
    lock_release(&blocks->mutex);
    for (uint32_t heap = 0; heap < self->device.heap_count; heap++) {
        berth_budget budget = berth__blocks_budget(blocks, heap);
        self->base.heaps[heap].budget = budget.budget;
        self->heap_usage[heap] = budget.usage;
    }
    return status;
}

/* Locks all shards at once, or a block that passed from one shard to another could be seen in both. This cannot
 * deadlock: no other code waits for a shard while it holds one, and the pool lock keeps two snapshots apart. */
static berth_status copy_memory(berth_manager *gpu, full_snapshot *self) {
    pool_shard *shards[MAX_SHARDS + MAX_POOL_NUMBER];
    uint32_t count = 0;
    lock_acquire(&gpu->pool_lock);
    for (uint32_t number = 0; number < load_u32(&gpu->pool_count); number++) {
        const memory_pool *each = pool_at(gpu, number);
        for (uint32_t index = 0; index < load_u32(&each->shard_count); index++) {
            shards[count] = shard_at(each, index);
            lock_acquire(&shards[count]->mutex);
            lock_exempt(&shards[count++]->mutex);
        }
    }
    berth_status status = copy_blocks(self, &gpu->blocks);
    for (uint32_t index = 0; index < count; index++) {
        status = status == BERTH_OK ? copy_shard(self, shards[index]) : status;
        lock_release(&shards[index]->mutex);
    }
    lock_release(&gpu->pool_lock);
    return status;
}

static berth_status copy_manager(berth_manager *gpu, full_snapshot *self) {
    self->callbacks = *callbacks_of(gpu);
    self->device = *info_of(gpu);
    self->base.totals = berth_stats_get(gpu);
    RETURN_IF_FAILED(copy_plans(gpu, self));
    RETURN_IF_FAILED(copy_memory(gpu, self));
    return berth__snapshot_sum(self);
}

berth_status berth_snapshot_create(berth_manager *gpu, berth_snapshot **snapshot) {
    if (snapshot)
        *snapshot = NULL;
    if (!gpu || !snapshot)
        return REFUSE_NULL(gpu, "snapshot");
    full_snapshot *self = HOST_NEW(callbacks_of(gpu), full_snapshot);
    if (!self)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    berth_status status = copy_manager(gpu, self);
    if (status == BERTH_OK)
        *snapshot = &self->base;
    else
        berth_snapshot_destroy(&self->base);
    return status;
}

void berth_snapshot_destroy(berth_snapshot *snapshot) {
    if (!snapshot)
        return;
    full_snapshot *self = (full_snapshot *)snapshot;
    host_callbacks callbacks = self->callbacks;
    while (self->texts) {
        text_chunk *newest = self->texts;
        self->texts = newest->older;
        berth__host_free(&callbacks, newest, sizeof *newest + newest->size);
    }
    ARRAY_FREE(&callbacks, &self->pools);
    ARRAY_FREE(&callbacks, &self->names);
    ARRAY_FREE(&callbacks, &self->entries);
    ARRAY_FREE(&callbacks, &self->ranges);
    ARRAY_FREE(&callbacks, &self->plans);
    ARRAY_FREE(&callbacks, &self->members);
    HOST_DELETE(&callbacks, self);
}
