/* Copying the manager's state. */
#include "inspect/snapshot.h"

#include "device/shape.h"
#include "transient/heap.h"

#define TEXT_CHUNK_SIZE 65536

typedef struct held_shards {
    pool_shard *shards[MAX_SHARDS + MAX_POOL_NUMBER];
    uint32_t count;
} held_shards;

static berth_status keep_text(whole_snapshot *self, const char *text, const char **kept) {
    size_t size = strlen(text) + 1;
    if (!self->texts || self->texts->size - self->texts->used < size) {
        size_t room = (size_t)max_u64(size, TEXT_CHUNK_SIZE);
        text_chunk *made = berth__host_allocate(&self->callbacks, sizeof *made + room, _Alignof(text_chunk));
        if (!made)
            return BERTH_ERROR_OUT_OF_HOST_MEMORY;
        *made = (text_chunk){.older = self->texts, .size = room};
        self->texts = made;
    }
    *kept = memcpy(self->texts->text + self->texts->used, text, size);
    self->texts->used += size;
    return BERTH_OK;
}

static berth_status copy_members(whole_snapshot *self, const layout *plan, uint64_t *starts) {
    uint64_t end = 0;
    for (uint32_t index = 0; index < plan->regions.count; index++) {
        starts[index] = end;
        end += plan->regions.items[index].needs.size;
    }
    RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->members, plan->members.count));
    for (uint32_t index = 0; index < plan->members.count; index++) {
        const member *each = &plan->members.items[index];
        if (each->what.is_lazy)
            continue;
        bool is_alone = each->region == NO_REGION;
        planned copy = {.offset = is_alone ? end : starts[each->region] + each->offset,
                        .size = each->needs.size,
                        .first_pass = each->first_pass,
                        .last_pass = each->last_pass,
                        .kind = each->needs.kind};
        end += is_alone ? copy.size : 0;
        RETURN_IF_FAILED(keep_text(self, each->what.name, &copy.name));
        ARRAY_PUSH(&self->members) = copy;
    }
    return BERTH_OK;
}

static berth_status copy_plan(whole_snapshot *self, const transient_heap *heap) {
    plan_copy copy = {.first_member = self->members.count};
    RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->plans, 1));
    RETURN_IF_FAILED(keep_text(self, heap->name, &copy.name));
    uint64_t size = (heap->plan.regions.count + 1ULL) * sizeof(uint64_t);
    uint64_t *starts = berth__host_allocate(&self->callbacks, size, _Alignof(uint64_t));
    berth_status status = starts ? copy_members(self, &heap->plan, starts) : BERTH_ERROR_OUT_OF_HOST_MEMORY;
    berth__host_free(&self->callbacks, starts, size);
    copy.member_count = self->members.count - copy.first_member;
    ARRAY_PUSH(&self->plans) = copy;
    return status;
}

static berth_status copy_plans(berth_manager *gpu, whole_snapshot *self) {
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

static uint64_t padding_of(entry_ref ref) {
    const block_range *range = range_at(ref.page->shard, ref.entry->place);
    uint64_t size = entry_size(ref.entry);
    if (!arena_of(range))
        return range->order ? 0 : subtract_or_zero(range->size, size);
    const tlsf_node *node = tlsf_at(arena_of(range)->space.words, ref.entry->token);
    return subtract_or_zero(node->offset + node->size, ref.entry->place + size);
}

static berth_status copy_entry(whole_snapshot *self, entry_ref ref) {
    berth_snapshot_entry copy = {.allocation = {entry_handle(ref)},
                                 .user = ref.entry->user,
                                 .block = entry_block(ref)->number,
                                 .offset = entry_offset(ref),
                                 .size = entry_size(ref.entry),
                                 .padding = padding_of(ref)};
    if (ref.page->type == OBJECT_TEXTURE) {
        const berth_texture_shape *shape = &((const texture_entry *)ref.entry)->shape;
        copy.kind = shape_kind(shape);
        copy.usage = shape->usage;
    } else if (ref.page->type != OBJECT_MEMORY) {
        copy.kind = BERTH_KIND_BUFFER;
        copy.usage = ((const resource_entry *)ref.entry)->traits.usage;
    }
    RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->entries, 1));
    RETURN_IF_FAILED(keep_text(self, entry_name(ref), &copy.name));
    ARRAY_PUSH(&self->entries) = copy;
    return BERTH_OK;
}

static berth_status copy_portion(whole_snapshot *self, const memory_block *block, uint64_t base, uint64_t size,
                                 uint32_t owner) {
    RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->portions, 1));
    ARRAY_PUSH(&self->portions) = (portion){.block = block->number,
                                            .base = base,
                                            .size = size,
                                            .type = block->native.type,
                                            .pool = owner,
                                            .dedicated = block->dedicated};
    return BERTH_OK;
}

static berth_status copy_shard(whole_snapshot *self, const pool_shard *shard) {
    const memory_pool *pool = shard->pool;
    if (pool->number && !pool->name && !shard->reserved)
        return BERTH_OK;
    if (shard == &pool->first_shard) {
        berth_usage usage = {.budget = pool->number ? pool->budget : UINT64_MAX};
        RETURN_IF_FAILED(ARRAY_RESERVE(&self->callbacks, &self->pools, 1));
        RETURN_IF_FAILED(keep_text(self,
                                   !pool->number ? DEFAULT_POOL_NAME
                                   : pool->name  ? pool->name
                                                 : "(destroyed)",
                                   &usage.name));
        ARRAY_PUSH(&self->pools) = usage;
    }
    uint32_t index = self->pools.count - 1;
    self->pools.items[index].peak_bytes += shard->high_water;
    for (uint32_t number = 1; number < shard->range_capacity; number++) {
        const block_range *range = &shard->ranges[number];
        if (range->block)
            RETURN_IF_FAILED(copy_portion(self, range->block, range->base, range->size, index));
    }
    for (entry_cursor at = {0}; next_live_entry(shard, &at);)
        if (!(at.ref.entry->flags & ENTRY_PLACED))
            RETURN_IF_FAILED(copy_entry(self, at.ref));
    return BERTH_OK;
}

static berth_status copy_blocks(whole_snapshot *self, block_manager *blocks) {
    berth_status status = BERTH_OK;
    lock_acquire(&blocks->mutex);
    for (const memory_block *each = blocks->newest; each && status == BERTH_OK; each = each->older)
        status = copy_portion(self, each, 0, each->native.size, NO_POOL);
    for (uint32_t type = 0; type < self->device.type_count; type++)
        self->shown.types[type].peak_bytes = blocks->type_levels[type].peak;
    for (uint32_t heap = 0; heap < self->device.heap_count; heap++)
        self->shown.heaps[heap].peak_bytes = blocks->heap_levels[heap].peak;
    lock_release(&blocks->mutex);
    for (uint32_t heap = 0; heap < self->device.heap_count; heap++) {
        berth_budget budget = berth__blocks_budget(blocks, heap);
        self->shown.heaps[heap].budget = budget.budget;
        self->heap_usage[heap] = budget.usage;
    }
    return status;
}

/* All shards are held at once, or a block that passed from one to another could be seen in both. Nothing else waits for
 * a shard while it holds one, and the pool lock keeps two snapshots apart. */
static berth_status copy_memory(berth_manager *gpu, whole_snapshot *self) {
    held_shards held = {0};
    lock_acquire(&gpu->pool_lock);
    for (uint32_t number = 0; number < load_u32(&gpu->pool_count); number++) {
        const memory_pool *each = pool_at(gpu, number);
        for (uint32_t index = 0; index < load_u32(&each->shard_count); index++) {
            held.shards[held.count] = shard_at(each, index);
            lock_acquire(&held.shards[held.count]->mutex);
            lock_exempt(&held.shards[held.count++]->mutex);
        }
    }
    berth_status status = copy_blocks(self, &gpu->blocks);
    for (uint32_t index = 0; index < held.count; index++) {
        status = status == BERTH_OK ? copy_shard(self, held.shards[index]) : status;
        lock_release(&held.shards[index]->mutex);
    }
    lock_release(&gpu->pool_lock);
    return status;
}

static berth_status take(berth_manager *gpu, whole_snapshot *self) {
    self->callbacks = *callbacks_of(gpu);
    self->device = *info_of(gpu);
    self->shown.totals = berth_stats_get(gpu);
    RETURN_IF_FAILED(copy_plans(gpu, self));
    RETURN_IF_FAILED(copy_memory(gpu, self));
    return berth__snapshot_sum(self);
}

berth_status berth_snapshot_create(berth_manager *gpu, berth_snapshot **snapshot) {
    if (snapshot)
        *snapshot = NULL;
    if (!gpu || !snapshot)
        return REFUSE_NULL(gpu, "snapshot");
    whole_snapshot *self = HOST_NEW(callbacks_of(gpu), whole_snapshot);
    if (!self)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    berth_status status = take(gpu, self);
    if (status == BERTH_OK)
        *snapshot = &self->shown;
    else
        berth_snapshot_destroy(&self->shown);
    return status;
}

void berth_snapshot_destroy(berth_snapshot *snapshot) {
    if (!snapshot)
        return;
    whole_snapshot *self = (whole_snapshot *)snapshot;
    host_callbacks callbacks = self->callbacks;
    while (self->texts) {
        text_chunk *oldest = self->texts;
        self->texts = oldest->older;
        berth__host_free(&callbacks, oldest, sizeof *oldest + oldest->size);
    }
    ARRAY_FREE(&callbacks, &self->pools);
    ARRAY_FREE(&callbacks, &self->names);
    ARRAY_FREE(&callbacks, &self->entries);
    ARRAY_FREE(&callbacks, &self->portions);
    ARRAY_FREE(&callbacks, &self->plans);
    ARRAY_FREE(&callbacks, &self->members);
    HOST_DELETE(&callbacks, self);
}
