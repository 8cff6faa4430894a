/* The life of a heap, its declared graphs and its views. */
#include "transient/heap.h"

#include "descriptor/descriptors.h"

#define ALL_TRANSIENT_FLAGS (2U * BERTH_TRANSIENT_POISON - 1)

static void finish_heap(berth_manager *gpu, owned *object) {
    transient_heap *self = (transient_heap *)object;
    const host_callbacks *callbacks = callbacks_of(gpu);
    for (int index = 0; index < 2; index++) {
        layout *each = index ? &self->spills : &self->plan;
        berth__layout_clear(gpu, each);
        ARRAY_FREE(callbacks, &each->members);
        ARRAY_FREE(callbacks, &each->regions);
    }
    if (self->poison.id)
        berth_buffer_destroy(gpu, self->poison);
    ARRAY_FREE(callbacks, &self->wanted);
    ARRAY_FREE(callbacks, &self->views);
    berth__host_free_text(callbacks, self->name);
    berth__lock_finish(&self->mutex);
    HOST_DELETE(callbacks, self);
}

const owned_ops berth__transient_ops = {.noun = "transient heap", .finish = finish_heap};

static berth_status check_heap_desc(berth_manager *gpu, const berth_transient_heap_desc *desc, bool *keeps) {
    memory_pool *pool = &gpu->default_pool;
    if (desc->pool.id)
        RETURN_IF_FAILED(find_pool(gpu, desc->pool, &pool));
    *keeps = !pool_is_ordered(pool);
    if (pool->intent)
        return REFUSE(callbacks_of(gpu), "cannot create a transient heap: pool \"%s\" is not device memory",
                      pool->name);
    if (desc->flags & ~ALL_TRANSIENT_FLAGS)
        return REFUSE(callbacks_of(gpu), "cannot create a transient heap: its flags are none of berth_transient_flags");
    return BERTH_OK;
}

berth_status berth_transient_heap_create(berth_manager *gpu, const berth_transient_heap_desc *desc,
                                         berth_transient_heap *handle) {
    frame_module *frames;
    bool keeps;
    if (handle)
        handle->id = 0;
    if (!desc || !handle)
        return REFUSE_NULL(gpu, "desc or handle");
    RETURN_IF_FAILED(berth__frames_of(gpu, "create a transient heap", &frames));
    RETURN_IF_FAILED(check_heap_desc(gpu, desc, &keeps));
    transient_heap *self = HOST_NEW(callbacks_of(gpu), transient_heap);
    if (!self)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    self->base.ops = &berth__transient_ops;
    berth__lock_init(&self->mutex, RANK_TRANSIENT_HEAP);
    self->pool = desc->pool;
    self->keeps = keeps;
    self->flags = desc->flags;
    self->search_ns = desc->search_ns;
    self->name = berth__host_copy_text(callbacks_of(gpu), desc->name ? desc->name : "transient");
    berth_status status = self->name ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (status == BERTH_OK && (desc->flags & BERTH_TRANSIENT_POISON))
        status = berth__poison_create(gpu, &self->poison);
    if (status == BERTH_OK)
        return berth__owned_add(gpu, &self->base, &handle->id);
    finish_heap(gpu, &self->base);
    return status;
}

berth_status berth_transient_heap_destroy(berth_manager *gpu, berth_transient_heap handle) {
    return berth__owned_destroy(gpu, handle.id, &berth__transient_ops);
}

berth_status berth__heap_enter(berth_manager *gpu, berth_transient_heap handle, transient_heap **self) {
    owned *found;
    RETURN_IF_FAILED(berth__owned_find(gpu, handle.id, &berth__transient_ops, &found));
    *self = (transient_heap *)found;
    lock_acquire(&(*self)->mutex);
    return BERTH_OK;
}

static berth_status declare_graph(berth_manager *gpu, transient_heap *self, const berth_transient_desc *descs,
                                  uint32_t count) {
    if (self->acquires && count)
        return REFUSE(callbacks_of(gpu), "heap \"%s\" has been acquired from: declare an empty graph first, or use two",
                      self->name);
    self->wanted.count = 0;
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->wanted, count));
    for (uint32_t index = 0; index < count; index++)
        RETURN_IF_FAILED(
            berth__member_describe(gpu, &descs[index], BERTH_QUEUE_GRAPHICS, true, &ARRAY_PUSH(&self->wanted)));
    self->acquires = false;
    berth__layout_clear(gpu, &self->spills);
    return berth__heap_replan(gpu, self);
}

berth_status berth_transient_declare(berth_manager *gpu, berth_transient_heap handle, const berth_transient_desc *descs,
                                     uint32_t count, berth_transient *resources) {
    transient_heap *self;
    if (!gpu || (count && (!descs || !resources)))
        return REFUSE_NULL(gpu, "descs or resources");
    if (count > BERTH_MAX_TRANSIENTS)
        return FAIL(callbacks_of(gpu), BERTH_ERROR_LIMIT, "a graph has %u transient resources, and the most is %d",
                    count, BERTH_MAX_TRANSIENTS);
    for (uint32_t index = 0; index < count; index++)
        resources[index] = (berth_transient){0};
    RETURN_IF_FAILED(berth__heap_enter(gpu, handle, &self));
    berth_status status = declare_graph(gpu, self, descs, count);
    for (uint32_t index = 0; index < count && status == BERTH_OK; index++)
        resources[index] = transient_of(&self->plan.members.items[index]);
    return leave_heap(self, status);
}

/* Those whose last pass this list has left, or that came just before the list. */
static berth_status poison_ended(berth_manager *gpu, const transient_heap *self, recorder *list, uint32_t pass) {
    uint32_t since = list->graph_pass && list->graph_pass - 1 <= pass ? list->graph_pass - 1 : pass - 1;
    for (uint32_t index = 0; self->poison.id && !self->acquires && index < self->plan.members.count; index++) {
        const member *each = &self->plan.members.items[index];
        if (each->last_pass >= since && each->last_pass < pass)
            RETURN_IF_FAILED(berth__member_poison(gpu, self, list, each));
    }
    return BERTH_OK;
}

berth_status berth_transient_enter(berth_manager *gpu, berth_transient_heap handle, berth_recorder list,
                                   uint32_t pass) {
    transient_heap *self;
    recorder *found;
    RETURN_IF_FAILED(berth__recorder_find(gpu, list, &found));
    if (pass > BERTH_MAX_PASS)
        return REFUSE(callbacks_of(gpu), "pass %u is above BERTH_MAX_PASS", pass);
    RETURN_IF_FAILED(berth__heap_enter(gpu, handle, &self));
    RETURN_IF_FAILED(leave_heap(self, poison_ended(gpu, self, found, pass)));
    berth__life_enter(found, pass);
    return BERTH_OK;
}

static bool is_same_view(const berth_view_desc *a, const berth_view_desc *b) {
    return a->texture.id == b->texture.id && a->buffer.id == b->buffer.id && a->structure.id == b->structure.id &&
           a->use == b->use && a->flags == b->flags && a->format == b->format && a->range.mip == b->range.mip &&
           a->range.mips == b->range.mips && a->range.layer == b->range.layer && a->range.layers == b->range.layers &&
           a->offset == b->offset && a->size == b->size && a->stride == b->stride;
}

static bool has_resource(const berth_manager *gpu, const berth_view_desc *desc) {
    return is_alive(gpu, desc->texture.id | desc->buffer.id);
}

static bool is_member(const layout *within, uint64_t id) {
    for (uint32_t index = 0; index < within->members.count; index++)
        if (within->members.items[index].id == id)
            return true;
    return false;
}

static berth_status find_view(berth_manager *gpu, transient_heap *self, const berth_view_desc *desc, berth_view *view) {
    for (uint32_t step = 0; step < self->views.count && has_resource(gpu, desc); step++) {
        const cached_view *each = &self->views.items[self->next_view++ % self->views.count];
        if (is_same_view(&each->desc, desc)) {
            *view = each->view;
            return BERTH_OK;
        }
    }
    uint64_t id = desc->texture.id | desc->buffer.id;
    if (!is_member(&self->plan, id) && !is_member(&self->spills, id))
        return REFUSE(callbacks_of(gpu), "cannot give a view of %s: it is not, or is no longer, in heap \"%s\"",
                      LABEL_OF_HANDLE(gpu, id), self->name);
    /* The others went with their resources. */
    uint32_t kept = 0;
    for (uint32_t index = 0; index < self->views.count; index++)
        if (has_resource(gpu, &self->views.items[index].desc))
            self->views.items[kept++] = self->views.items[index];
    self->views.count = kept;
    RETURN_IF_FAILED(ARRAY_RESERVE(callbacks_of(gpu), &self->views, 1));
    RETURN_IF_FAILED(berth_view_create(gpu, desc, view));
    berth__view_lend(gpu, *view);
    ARRAY_PUSH(&self->views) = (cached_view){*desc, *view};
    return BERTH_OK;
}

berth_status berth_transient_view(berth_manager *gpu, berth_transient_heap handle, const berth_view_desc *desc,
                                  berth_view *view) {
    transient_heap *self;
    if (view)
        view->id = 0;
    if (!desc || !view)
        return REFUSE_NULL(gpu, "desc or view");
    RETURN_IF_FAILED(berth__heap_enter(gpu, handle, &self));
    return leave_heap(self, find_view(gpu, self, desc, view));
}

static void add_up(const layout *subject, berth_transient_heap_info *info) {
    info->lower_bound += subject->lower_bound;
    info->resources += subject->members.count;
    for (uint32_t index = 0; index < subject->regions.count; index++)
        info->bytes += subject->regions.items[index].needs.size;
    for (uint32_t index = 0; index < subject->members.count; index++) {
        const member *each = &subject->members.items[index];
        uint64_t size = each->what.is_lazy ? 0 : each->needs.size;
        info->unaliased_bytes += size;
        info->bytes += each->region == NO_REGION ? size : 0;
        info->lower_bound += each->region == NO_REGION ? size : 0;
    }
}

berth_status berth_transient_heap_get(berth_manager *gpu, berth_transient_heap handle,
                                      berth_transient_heap_info *info) {
    transient_heap *self;
    if (!info)
        return REFUSE_NULL(gpu, "info");
    *info = (berth_transient_heap_info){0};
    RETURN_IF_FAILED(berth__heap_enter(gpu, handle, &self));
    add_up(&self->plan, info);
    add_up(&self->spills, info);
    info->plans = self->plans;
    return leave_heap(self, BERTH_OK);
}
