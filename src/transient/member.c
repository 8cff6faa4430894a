/* One transient resource, from its description to its creation, and the memory under it. */
#include "device/d3d12_rules.h"
#include "device/shape.h"
#include "memory/alloc/place.h"
#include "transient/heap.h"

_Static_assert(sizeof(wish) == 8 + 4 * 24 + sizeof((wish *)0)->name, "wishes are compared as bytes");

static bool asks_for_memory(const berth_memory_desc *memory) {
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
    if (asks_for_memory(&texture->memory) || asks_for_memory(&buffer->memory) || buffer->memory.flags)
        return "its memory is the heap's to choose";
    return NULL;
}

static bool has_lazy_memory(const berth_manager *gpu) {
    const type_order *order = &gpu->type_orders.type_orders[TYPE_ORDER_LAZY];
    return order->count && (info_of(gpu)->types[order->types[0]].flags & BERTH_TYPE_LAZY);
}

/* A long one is cut between two characters. */
static void copy_name(wish *what, const char *name) {
    size_t length = 0;
    while (name && name[length] && length < sizeof what->name - 1)
        length++;
    while (length && (name[length] & 0xC0) == 0x80)
        length--;
    if (length)
        memcpy(what->name, name, length);
}

static void wish_for_texture(const berth_texture_desc *desc, wish *what) {
    what->shape = desc->shape;
    memcpy(what->view_formats, desc->view_formats, sizeof what->view_formats);
    if (!desc->clear.given)
        return;
    memcpy(what->clear, desc->clear.color, sizeof desc->clear.color);
    what->clear[4] = desc->clear.depth;
    what->clear_stencil = desc->clear.stencil + 1U;
}

berth_status berth__member_describe(berth_manager *gpu, const berth_transient_desc *desc, berth_queue usual_queue,
                                    bool has_passes, member *made) {
    const berth_buffer_desc *buffer = &desc->buffer;
    bool is_texture = desc->texture.shape.width;
    const char *name = is_texture ? desc->texture.name : buffer->name;
    const char *fault = transient_fault(desc, has_passes);
    if (fault)
        return REFUSE(callbacks_of(gpu), "cannot make %s transient: %s",
                      LABEL(is_texture ? OBJECT_TEXTURE : OBJECT_BUFFER, name), fault);
    *made = (member){.what = {.size = buffer->size, buffer->usage, buffer->stride, buffer->count},
                     .first_pass = desc->first_pass,
                     .last_pass = desc->last_pass,
                     .region = NO_REGION};
    wish *what = &made->what;
    what->shape.format = buffer->format;
    if (is_texture)
        wish_for_texture(&desc->texture, what);
    copy_name(what, name);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        if (desc->queues ? desc->queues >> queue & 1 : queue == (int)usual_queue)
            what->queues |= 1U << gpu->device.driver->serving[queue];
    bool stays_in_pass = has_passes && desc->first_pass == desc->last_pass && what->shape.usage &&
                         !(what->shape.usage & ~(uint32_t)TARGET_USAGE);
    what->is_lazy = (stays_in_pass || desc->texture.memory.flags) && has_lazy_memory(gpu);
    return BERTH_OK;
}

static berth_texture_desc texture_desc_of(const wish *what) {
    berth_texture_desc desc = {.shape = what->shape,
                               .clear = {what->clear_stencil, {0}, what->clear[4], (uint8_t)(what->clear_stencil - 1)},
                               .memory.flags = what->is_lazy ? BERTH_MEMORY_LAZY : 0,
                               .name = what->name};
    memcpy(desc.view_formats, what->view_formats, sizeof desc.view_formats);
    memcpy(desc.clear.color, what->clear, sizeof desc.clear.color);
    return desc;
}

static berth_buffer_desc buffer_desc_of(const wish *what) {
    return (berth_buffer_desc){what->size,  what->usage,        what->stride,
                               what->count, what->shape.format, .name = what->name};
}

berth_status berth__member_measure(berth_manager *gpu, member *subject) {
    berth_texture_desc texture = texture_desc_of(&subject->what);
    berth_buffer_desc buffer = buffer_desc_of(&subject->what);
    return is_texture_wish(&subject->what) ? berth_texture_needs(gpu, &texture, &subject->needs)
                                           : berth_buffer_needs(gpu, &buffer, &subject->needs);
}

/* Berth orders two queues by the handles that they use, so it could not part what they alias. */
bool berth__member_may_alias(const berth_manager *gpu, const transient_heap *self, const member *subject) {
    return !(self->flags & BERTH_TRANSIENT_NO_ALIASING) && is_power_of_two(subject->what.queues) &&
           !subject->what.is_lazy && !subject->needs.requires_dedicated &&
           subject->needs.size <= info_of(gpu)->max_block_size;
}

berth_status berth__member_create(berth_manager *gpu, const transient_heap *self, const layout *within,
                                  member *subject) {
    berth_texture_desc texture_desc = texture_desc_of(&subject->what);
    berth_buffer_desc buffer_desc = buffer_desc_of(&subject->what);
    berth_transient made = {0};
    berth_status status;
    if (subject->region == NO_REGION) {
        buffer_desc.memory.pool = texture_desc.memory.pool = subject->what.is_lazy ? (berth_pool){0} : self->pool;
        status = is_texture_wish(&subject->what) ? berth_texture_create(gpu, &texture_desc, &made.texture)
                                                 : berth_buffer_create(gpu, &buffer_desc, &made.buffer);
    } else {
        berth_allocation memory = within->regions.items[subject->region].memory;
        status = is_texture_wish(&subject->what)
                     ? berth_texture_place(gpu, &texture_desc, memory, subject->offset, &made.texture)
                     : berth_buffer_place(gpu, &buffer_desc, memory, subject->offset, &made.buffer);
    }
    subject->id = made.texture.id | made.buffer.id;
    return status == BERTH_OK ? berth__life_set(gpu, subject->id, life_of(subject)) : status;
}

region berth__region_for(const berth_manager *gpu, const member *subject) {
    region made = {.needs = subject->needs, .queues = subject->what.queues};
    if (made.needs.multisampled && info_of(gpu)->api == BERTH_API_D3D12)
        made.needs.alignment = common_alignment(made.needs.alignment, D3D12_MULTISAMPLE_ALIGNMENT);
    return made;
}

berth_status berth__region_allocate(berth_manager *gpu, const transient_heap *self, region *subject) {
    const berth_needs *needs = &subject->needs;
    /* In a block of its own, the memory of an old plan goes back whole. */
    berth_memory_desc memory = {
        .flags = self->pool.id ? 0 : BERTH_MEMORY_DEDICATED, .type_mask = needs->type_mask, .pool = self->pool};
    berth_allocation_desc desc = {needs->size, needs->alignment, needs->kind, memory, self->name, NULL};
    return berth_allocation_create(gpu, &desc, &subject->memory);
}

void berth__layout_clear(berth_manager *gpu, layout *subject) {
    for (uint32_t index = 0; index < subject->members.count; index++)
        if (!subject->members.items[index].is_kept)
            berth__release_own(gpu, subject->members.items[index].id);
    for (uint32_t index = 0; index < subject->regions.count; index++)
        if (!subject->regions.items[index].is_kept)
            berth__release_own(gpu, subject->regions.items[index].memory.id);
    subject->members.count = subject->regions.count = 0;
    subject->lower_bound = 0;
}
