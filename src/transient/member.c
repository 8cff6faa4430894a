/* Describes, measures and creates one transient resource, and allocates the memory for it. */
#include "memory/alloc/place.h"
#include "transient/heap.h"

_Static_assert(sizeof(cache_key) == 8 + 4 * 24 + sizeof((cache_key *)0)->name, "keys are compared as bytes");

static bool has_memory_options(const berth_memory_desc *memory) {
    return memory->intent || (memory->flags & ~(uint32_t)BERTH_MEMORY_LAZY) || memory->type_mask ||
           memory->d3d12_heap_flags || memory->vulkan_next || memory->pool.id;
}

static const char *transient_fault(const berth_transient_desc *desc, bool has_passes) {
    const berth_texture_desc *texture = &desc->texture;
    const berth_buffer_desc *buffer = &desc->buffer;
    if (!texture->shape.width == !(buffer->size || buffer->count))
        return "it has to be either a texture with a width or a buffer with a size";
    if (has_passes && (desc->last_pass < desc->first_pass || desc->last_pass > BERTH_MAX_PASS))
        return "its last pass is before its first, or above BERTH_MAX_PASS";
    if (desc->queues >> BERTH_QUEUE_COUNT)
        return "its queues are not bits of berth_queue";
    if (texture->data || buffer->data || texture->native.vulkan || texture->native.d3d12 || buffer->native.vulkan ||
        buffer->native.d3d12 || texture->native.d3d12_state || buffer->native.d3d12_state)
        return "it can have neither data nor a native description";
    if (has_memory_options(&texture->memory) || has_memory_options(&buffer->memory) || buffer->memory.flags)
        return "its memory is the heap's to choose";
    return NULL;
}

static bool has_lazy_memory(const berth_manager *gpu) {
    const type_order *order = &gpu->type_orders.by_intent[TYPE_ORDER_LAZY];
    return order->count && (info_of(gpu)->types[order->types[0]].flags & BERTH_TYPE_LAZY);
}

/* Copies as much of the name as fits, without cutting a UTF-8 character in two. */
static void copy_name(cache_key *key, const char *name) {
    size_t length = 0;
    while (name && name[length] && length < sizeof key->name - 1)
        length++;
    while (length && (name[length] & 0xC0) == 0x80)
        length--;
    if (length)
        memcpy(key->name, name, length);
}

static void set_texture_key(const berth_texture_desc *desc, cache_key *key) {
    key->shape = desc->shape;
    memcpy(key->view_formats, desc->view_formats, sizeof key->view_formats);
    if (!desc->clear.given)
        return;
    memcpy(key->clear, desc->clear.color, sizeof desc->clear.color);
    key->clear[4] = desc->clear.depth;
    key->clear_stencil = desc->clear.stencil + 1U;
}

berth_status berth__member_describe(berth_manager *gpu, const berth_transient_desc *desc, berth_queue default_queue,
                                    bool has_passes, heap_member *member) {
    const berth_buffer_desc *buffer = &desc->buffer;
    bool is_texture = desc->texture.shape.width;
    const char *name = is_texture ? desc->texture.name : buffer->name;
    const char *fault = transient_fault(desc, has_passes);
    if (fault)
        return REFUSE(callbacks_of(gpu), "cannot make %s transient: %s",
                      LABEL(is_texture ? OBJECT_TEXTURE : OBJECT_BUFFER, name), fault);
    *member = (heap_member){.first_pass = desc->first_pass, .last_pass = desc->last_pass, .region = NO_REGION};
    cache_key *key = &member->key;
    *key = (cache_key){buffer->size, buffer->usage, buffer->stride, buffer->count, .shape.format = buffer->format};
    if (is_texture)
        set_texture_key(&desc->texture, key);
    copy_name(key, name);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        if (desc->queues ? desc->queues >> queue & 1 : queue == (int)default_queue)
            key->queues |= 1U << gpu->device.driver->serving[queue];
    /* A target that is used in only one pass never needs to leave tile memory. */
    bool stays_in_pass = has_passes && desc->first_pass == desc->last_pass && key->shape.usage &&
                         !(key->shape.usage & ~(uint32_t)TARGET_USAGE);
    key->is_lazy = (stays_in_pass || desc->texture.memory.flags) && has_lazy_memory(gpu);
    return BERTH_OK;
}

static berth_texture_desc texture_desc_of(const cache_key *key) {
    berth_texture_desc desc = {.shape = key->shape,
                               .clear = {key->clear_stencil, {0}, key->clear[4], (uint8_t)(key->clear_stencil - 1)},
                               .memory.flags = key->is_lazy ? BERTH_MEMORY_LAZY : 0,
                               .name = key->name};
    memcpy(desc.view_formats, key->view_formats, sizeof desc.view_formats);
    memcpy(desc.clear.color, key->clear, sizeof desc.clear.color);
    return desc;
}

static berth_buffer_desc buffer_desc_of(const cache_key *key) {
    return (berth_buffer_desc){key->size, key->usage, key->stride, key->count, key->shape.format, .name = key->name};
}

berth_status berth__member_measure(berth_manager *gpu, heap_member *member) {
    berth_texture_desc texture = texture_desc_of(&member->key);
    berth_buffer_desc buffer = buffer_desc_of(&member->key);
    return is_texture_key(&member->key) ? berth_texture_needs(gpu, &texture, &member->needs)
                                        : berth_buffer_needs(gpu, &buffer, &member->needs);
}

/* A member that several queues use cannot alias. Berth orders queues by the handles that they use, so it would not
 * see that two different handles share memory. */
bool berth__member_may_alias(const berth_manager *gpu, const transient_heap *self, const heap_member *member) {
    return !(self->flags & BERTH_TRANSIENT_NO_ALIASING) && is_power_of_two(member->key.queues) &&
           !member->key.is_lazy && !member->needs.requires_dedicated &&
           member->needs.size <= info_of(gpu)->max_block_size;
}

berth_status berth__member_create(berth_manager *gpu, const transient_heap *self, const heap_layout *layout,
                                  heap_member *member) {
    berth_texture_desc texture_desc = texture_desc_of(&member->key);
    berth_buffer_desc buffer_desc = buffer_desc_of(&member->key);
    berth_transient created = {0};
    bool is_texture = is_texture_key(&member->key);
    berth_status status;
    if (member->region == NO_REGION) {
        buffer_desc.memory.pool = texture_desc.memory.pool = member->key.is_lazy ? (berth_pool){0} : self->pool;
        status = is_texture ? berth_texture_create(gpu, &texture_desc, &created.texture)
                            : berth_buffer_create(gpu, &buffer_desc, &created.buffer);
    } else {
        berth_allocation memory = layout->regions.items[member->region].memory;
        status = is_texture ? berth_texture_place(gpu, &texture_desc, memory, member->offset, &created.texture)
                            : berth_buffer_place(gpu, &buffer_desc, memory, member->offset, &created.buffer);
    }
    member->id = created.texture.id | created.buffer.id;
    return status == BERTH_OK ? berth__lifetime_set(gpu, member->id, life_of(member)) : status;
}

heap_region berth__region_for(const berth_manager *gpu, const heap_member *member) {
    heap_region region = {.needs = member->needs, .queues = member->key.queues};
    if (region.needs.multisampled && info_of(gpu)->api == BERTH_API_D3D12)
        region.needs.alignment = common_alignment(region.needs.alignment, D3D12_MULTISAMPLE_ALIGNMENT);
    return region;
}

berth_status berth__region_allocate(berth_manager *gpu, const transient_heap *self, heap_region *region) {
    const berth_needs *needs = &region->needs;
    berth_allocation_desc desc = {needs->size, needs->alignment, needs->kind, .name = self->name};
    desc.memory = (berth_memory_desc){.type_mask = needs->type_mask, .pool = self->pool};
    /* A dedicated allocation goes back to the driver whole when its plan is replaced. */
    desc.memory.flags = self->pool.id ? 0 : BERTH_MEMORY_DEDICATED;
    return berth_allocation_create(gpu, &desc, &region->memory);
}

void berth__layout_clear(berth_manager *gpu, heap_layout *layout) {
    for (uint32_t index = 0; index < layout->members.count; index++)
        if (!layout->members.items[index].is_kept)
            berth__release_lent(gpu, layout->members.items[index].id);
    for (uint32_t index = 0; index < layout->regions.count; index++)
        if (!layout->regions.items[index].is_kept)
            berth__release_lent(gpu, layout->regions.items[index].memory.id);
    layout->members.count = layout->regions.count = 0;
    layout->lower_bound = 0;
}

void berth__layout_finish(berth_manager *gpu, heap_layout *layout) {
    berth__layout_clear(gpu, layout);
    ARRAY_FREE(callbacks_of(gpu), &layout->members);
    ARRAY_FREE(callbacks_of(gpu), &layout->regions);
}
