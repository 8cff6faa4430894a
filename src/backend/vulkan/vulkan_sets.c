/* The bindless sets, and the pools that each frame's tables come from. */
#include "backend/vulkan/vulkan_backend.h"

#include <string.h>

#include "base/number.h"

#define POOL_SETS 512
#define POOL_DESCRIPTORS 2048 /* of each type */

static const VkDescriptorType types[BERTH_SLOT_KIND_COUNT] = {VK_DESCRIPTOR_TYPE_SAMPLED_IMAGE,
                                                              VK_DESCRIPTOR_TYPE_STORAGE_IMAGE,
                                                              VK_DESCRIPTOR_TYPE_STORAGE_BUFFER,
                                                              VK_DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER,
                                                              VK_DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER,
                                                              VK_DESCRIPTOR_TYPE_SAMPLER,
                                                              VK_DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_KHR,
                                                              VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER};

static bool has_kind(const vulkan_backend *vulkan, uint32_t kind) {
    return kind != BERTH_SLOT_STRUCTURE || (vulkan->features & BERTH_VULKAN_ACCELERATION);
}

/* A set that holds fewer of either is not worth having. */
#define MIN_BINDLESS_VIEWS 1024
#define MIN_BINDLESS_SAMPLERS 256
/* Where a limit binds, this many samplers are left for the other sets of a pipeline layout, which count against it too.
 */
#define SAMPLERS_FOR_OTHER_SETS 16

bindless_limits berth__vulkan_bindless_limits(const vulkan_functions *vk, const berth_vulkan_desc *desc,
                                              uint32_t features) {
    bool has_structures = features & BERTH_VULKAN_ACCELERATION;
    uint32_t copies = desc->config.frames_in_flight ? desc->config.frames_in_flight : DEFAULT_FRAMES_IN_FLIGHT;
    VkPhysicalDeviceAccelerationStructurePropertiesKHR structures = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ACCELERATION_STRUCTURE_PROPERTIES_KHR,
        .maxPerStageDescriptorUpdateAfterBindAccelerationStructures = UINT32_MAX,
        .maxDescriptorSetUpdateAfterBindAccelerationStructures = UINT32_MAX};
    VkPhysicalDeviceDescriptorIndexingProperties most = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DESCRIPTOR_INDEXING_PROPERTIES,
        .pNext = has_structures ? &structures : NULL};
    VkPhysicalDeviceProperties2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2, .pNext = &most};
    vk->GetPhysicalDeviceProperties2(desc->physical_device, &all);
    /* Typed buffers count as images, and every kind but samplers as a resource. */
    uint32_t kinds = BERTH_SLOT_SAMPLER + (uint32_t)has_structures;
    const uint64_t limits[] = {
        most.maxPerStageDescriptorUpdateAfterBindSampledImages / 2,
        most.maxPerStageDescriptorUpdateAfterBindStorageImages / 2,
        most.maxPerStageDescriptorUpdateAfterBindStorageBuffers,
        most.maxPerStageUpdateAfterBindResources / kinds,
        most.maxDescriptorSetUpdateAfterBindSampledImages / 2,
        most.maxDescriptorSetUpdateAfterBindStorageImages / 2,
        most.maxDescriptorSetUpdateAfterBindStorageBuffers,
        subtract_or_zero(most.maxUpdateAfterBindDescriptorsInAllPools / copies, BERTH_MAX_SAMPLERS) / kinds,
        structures.maxPerStageDescriptorUpdateAfterBindAccelerationStructures,
        structures.maxDescriptorSetUpdateAfterBindAccelerationStructures};
    uint64_t limit = UINT64_MAX;
    for (size_t index = 0; index < COUNT_OF(limits); index++)
        limit = min_u64(limit, limits[index]);
    uint64_t samplers =
        min_u64(most.maxPerStageDescriptorUpdateAfterBindSamplers, most.maxDescriptorSetUpdateAfterBindSamplers);
    samplers = samplers < BERTH_MAX_SAMPLERS ? subtract_or_zero(samplers, SAMPLERS_FOR_OTHER_SETS) : samplers;
    samplers = min_u64(samplers, all.properties.limits.maxSamplerAllocationCount);
    if ((limit < MIN_BINDLESS_VIEWS && !desc->config.view_capacity) || !limit || samplers < MIN_BINDLESS_SAMPLERS)
        return (bindless_limits){0};
    return (bindless_limits){(uint32_t)limit, (uint32_t)samplers};
}

static berth_status make_layout(vulkan_backend *vulkan, VkDescriptorSetLayoutCreateInfo info,
                                VkDescriptorSetLayout *layout) {
    VkDescriptorSetLayout made;
    info.sType = VK_STRUCTURE_TYPE_DESCRIPTOR_SET_LAYOUT_CREATE_INFO;
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateDescriptorSetLayout, vulkan->device, &info, vulkan->allocator, &made));
    *layout = made;
    return BERTH_OK;
}

static berth_status make_pool(vulkan_backend *vulkan, VkDescriptorPoolCreateInfo info, VkDescriptorPool *pool) {
    VkDescriptorPool made;
    info.sType = VK_STRUCTURE_TYPE_DESCRIPTOR_POOL_CREATE_INFO;
    RETURN_IF_FAILED(VULKAN_CALL(vulkan, CreateDescriptorPool, vulkan->device, &info, vulkan->allocator, &made));
    *pool = made;
    return BERTH_OK;
}

static berth_status make_set(vulkan_backend *vulkan, VkDescriptorPool pool, VkDescriptorSetLayout layout,
                             VkDescriptorSet *set) {
    VkDescriptorSetAllocateInfo info = {VK_STRUCTURE_TYPE_DESCRIPTOR_SET_ALLOCATE_INFO, NULL, pool, 1, &layout};
    return VULKAN_CALL(vulkan, AllocateDescriptorSets, vulkan->device, &info, set);
}

berth_status berth__vulkan_open_descriptors(backend *self, descriptor_sizes sizes) {
    vulkan_backend *vulkan = vulkan_of(self);
    vulkan_sets *sets = &vulkan->sets;
    if (!self->info.bindless)
        return BERTH_OK;

    VkDescriptorSetLayoutBinding bindings[BERTH_SLOT_CONSTANTS];
    VkDescriptorBindingFlags flags[BERTH_SLOT_CONSTANTS];
    VkDescriptorPoolSize room[BERTH_SLOT_CONSTANTS];
    uint32_t count = 0;
    for (; count < BERTH_SLOT_CONSTANTS && has_kind(vulkan, count); count++) {
        uint32_t length = count == BERTH_SLOT_SAMPLER ? sizes.samplers : sizes.views;
        bindings[count] = (VkDescriptorSetLayoutBinding){count, types[count], length, VK_SHADER_STAGE_ALL, NULL};
        flags[count] = VK_DESCRIPTOR_BINDING_UPDATE_AFTER_BIND_BIT | VK_DESCRIPTOR_BINDING_PARTIALLY_BOUND_BIT |
                       VK_DESCRIPTOR_BINDING_UPDATE_UNUSED_WHILE_PENDING_BIT;
        room[count] = (VkDescriptorPoolSize){types[count], length * sizes.copies};
    }
    VkDescriptorSetLayoutBindingFlagsCreateInfo loose = {
        VK_STRUCTURE_TYPE_DESCRIPTOR_SET_LAYOUT_BINDING_FLAGS_CREATE_INFO, NULL, count, flags};
    RETURN_IF_FAILED(
        make_layout(vulkan,
                    (VkDescriptorSetLayoutCreateInfo){
                        .pNext = &loose, VK_DESCRIPTOR_SET_LAYOUT_CREATE_UPDATE_AFTER_BIND_POOL_BIT, count, bindings},
                    &sets->bindless_layout));
    RETURN_IF_FAILED(make_pool(vulkan,
                               (VkDescriptorPoolCreateInfo){
                                   .flags = VK_DESCRIPTOR_POOL_CREATE_UPDATE_AFTER_BIND_BIT, sizes.copies, count, room},
                               &sets->bindless_pool));
    for (uint32_t copy = 0; copy < sizes.copies; copy++)
        RETURN_IF_FAILED(make_set(vulkan, sets->bindless_pool, sets->bindless_layout, &sets->bindless[copy]));
    return BERTH_OK;
}

void berth__vulkan_close_descriptors(backend *self) {
    vulkan_backend *vulkan = vulkan_of(self);
    vulkan_sets *sets = &vulkan->sets;
    for (table_pools *pools = sets->tables; pools < sets->tables + BERTH_MAX_FRAMES_IN_FLIGHT; pools++) {
        for (uint32_t index = 0; index < pools->all.count; index++)
            vulkan->vk.DestroyDescriptorPool(vulkan->device, pools->all.items[index], vulkan->allocator);
        ARRAY_FREE(&self->callbacks, &pools->all);
    }
    for (uint32_t index = 0; index < sets->layouts.count; index++)
        vulkan->vk.DestroyDescriptorSetLayout(vulkan->device, sets->layouts.items[index].native, vulkan->allocator);
    ARRAY_FREE(&self->callbacks, &sets->layouts);
    vulkan->vk.DestroyDescriptorPool(vulkan->device, sets->bindless_pool, vulkan->allocator);
    vulkan->vk.DestroyDescriptorSetLayout(vulkan->device, sets->bindless_layout, vulkan->allocator);
    *sets = (vulkan_sets){0};
}

/* What a write points at. */
typedef union slot_contents {
    VkDescriptorImageInfo image;
    VkDescriptorBufferInfo buffer;
    VkBufferView typed;
    struct {
        VkWriteDescriptorSetAccelerationStructureKHR info;
        VkAccelerationStructureKHR native;
    } structure;
} slot_contents;

static VkWriteDescriptorSet write_of(const descriptor *from, slot_contents *contents) {
    VkWriteDescriptorSet write = {
        .sType = VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET, .descriptorCount = 1, .descriptorType = types[from->kind]};
    if (from->kind == BERTH_SLOT_SAMPLER) {
        contents->image = (VkDescriptorImageInfo){.sampler = TO_HANDLE(VkSampler, from->native)};
        write.pImageInfo = &contents->image;
    } else if (is_image_view(from)) {
        contents->image = (VkDescriptorImageInfo){
            VK_NULL_HANDLE, TO_HANDLE(VkImageView, from->native),
            berth_vulkan_layout(from->is_depth ? BERTH_FORMAT_D32_SFLOAT : BERTH_FORMAT_UNDEFINED,
                                from->kind == BERTH_SLOT_TEXTURE ? BERTH_USE_SHADER_READ : BERTH_USE_SHADER_WRITE)};
        write.pImageInfo = &contents->image;
    } else if (from->kind == BERTH_SLOT_BUFFER || from->kind == BERTH_SLOT_CONSTANTS) {
        contents->buffer = (VkDescriptorBufferInfo){TO_HANDLE(VkBuffer, from->native), from->offset, from->size};
        write.pBufferInfo = &contents->buffer;
    } else if (from->kind == BERTH_SLOT_STRUCTURE) {
        contents->structure.native = TO_HANDLE(VkAccelerationStructureKHR, from->native);
        contents->structure.info = (VkWriteDescriptorSetAccelerationStructureKHR){
            VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET_ACCELERATION_STRUCTURE_KHR, NULL, 1, &contents->structure.native};
        write.pNext = &contents->structure.info;
    } else {
        contents->typed = TO_HANDLE(VkBufferView, from->native);
        write.pTexelBufferView = &contents->typed;
    }
    return write;
}

static void write_set(vulkan_backend *vulkan, VkDescriptorSet set, const descriptor *all, uint32_t count,
                      bool is_table) {
    VkWriteDescriptorSet writes[BERTH_MAX_TABLE_ENTRIES];
    slot_contents contents[BERTH_MAX_TABLE_ENTRIES];
    uint32_t written = 0;
    for (uint32_t index = 0; index < count; index++) {
        if (!is_table && all[index].kind == BERTH_SLOT_CONSTANTS)
            continue;
        writes[written] = write_of(&all[index], &contents[written]);
        writes[written].dstSet = set;
        writes[written].dstBinding = is_table ? index : all[index].kind;
        writes[written++].dstArrayElement = is_table ? 0 : all[index].index;
    }
    if (written)
        vulkan->vk.UpdateDescriptorSets(vulkan->device, written, writes, 0, NULL);
}

void berth__vulkan_write_slots(backend *self, uint32_t copy, const descriptor *all, uint32_t count) {
    write_set(vulkan_of(self), vulkan_of(self)->sets.bindless[copy], all, count, false);
}

berth_status berth__vulkan_find_layout(vulkan_backend *vulkan, const uint8_t *kinds, uint32_t count,
                                       VkDescriptorSetLayout *layout) {
    vulkan_sets *sets = &vulkan->sets;
    for (uint32_t index = 0; index < sets->layouts.count; index++) {
        *layout = sets->layouts.items[index].native;
        if (sets->layouts.items[index].count == count && !memcmp(sets->layouts.items[index].kinds, kinds, count))
            return BERTH_OK;
    }
    table_layout made = {.count = count};
    VkDescriptorSetLayoutBinding bindings[BERTH_MAX_TABLE_ENTRIES];
    for (uint32_t index = 0; index < count; index++) {
        if (kinds[index] >= BERTH_SLOT_KIND_COUNT || !has_kind(vulkan, kinds[index]))
            return REFUSE(&vulkan->base.callbacks, "entry %u of a table is of no kind that the device has", index);
        bindings[index] = (VkDescriptorSetLayoutBinding){index, types[kinds[index]], 1, VK_SHADER_STAGE_ALL, NULL};
        made.kinds[index] = kinds[index];
    }
    RETURN_IF_FAILED(ARRAY_RESERVE(&vulkan->base.callbacks, &sets->layouts, 1));
    RETURN_IF_FAILED(
        make_layout(vulkan, (VkDescriptorSetLayoutCreateInfo){.bindingCount = count, bindings}, &made.native));
    ARRAY_PUSH(&sets->layouts) = made;
    *layout = made.native;
    return BERTH_OK;
}

void berth__vulkan_empty_tables(backend *self, uint32_t copy) {
    vulkan_backend *vulkan = vulkan_of(self);
    table_pools *pools = &vulkan->sets.tables[copy];
    for (; pools->used; pools->used--)
        vulkan->vk.ResetDescriptorPool(vulkan->device, pools->all.items[pools->used - 1], 0);
}

static berth_status take_next_pool(vulkan_backend *vulkan, table_pools *pools) {
    if (pools->used == pools->all.count) {
        VkDescriptorPoolSize room[BERTH_SLOT_KIND_COUNT];
        uint32_t count = 0;
        for (uint32_t kind = 0; kind < BERTH_SLOT_KIND_COUNT; kind++)
            if (has_kind(vulkan, kind))
                room[count++] = (VkDescriptorPoolSize){types[kind], POOL_DESCRIPTORS};
        RETURN_IF_FAILED(ARRAY_RESERVE(&vulkan->base.callbacks, &pools->all, 1));
        RETURN_IF_FAILED(make_pool(vulkan, (VkDescriptorPoolCreateInfo){.maxSets = POOL_SETS, count, room},
                                   &pools->all.items[pools->used]));
        pools->all.count++;
    }
    pools->used++;
    pools->sets = pools->descriptors = 0;
    return BERTH_OK;
}

/* Counted, since drivers differ in whether they tell of a full pool. */
berth_status berth__vulkan_write_table(backend *self, uint32_t copy, const descriptor *all, uint32_t count,
                                       berth_table *table) {
    vulkan_backend *vulkan = vulkan_of(self);
    table_pools *pools = &vulkan->sets.tables[copy];
    uint8_t kinds[BERTH_MAX_TABLE_ENTRIES];
    for (uint32_t index = 0; index < count; index++)
        kinds[index] = all[index].kind;
    VkDescriptorSetLayout layout;
    VkDescriptorSet set;
    RETURN_IF_FAILED(berth__vulkan_find_layout(vulkan, kinds, count, &layout));
    if (!pools->used || pools->sets == POOL_SETS || pools->descriptors + count > POOL_DESCRIPTORS)
        RETURN_IF_FAILED(take_next_pool(vulkan, pools));
    RETURN_IF_FAILED(make_set(vulkan, pools->all.items[pools->used - 1], layout, &set));
    pools->sets++;
    pools->descriptors += count;
    write_set(vulkan, set, all, count, true);
    table->native = FROM_HANDLE(set);
    return BERTH_OK;
}
