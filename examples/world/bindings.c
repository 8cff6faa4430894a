/* Creates the descriptor layouts, and binds the resources of each pass and draw. */
#include "bindings.h"

#include <string.h>

#include "errors.h"

#define STAGES (VK_SHADER_STAGE_VERTEX_BIT | VK_SHADER_STAGE_FRAGMENT_BIT)

bindings bindings_create(berth_manager *gpu, VkDevice device, bool bindless) {
    berth_slot_kind kinds[SLOT_COUNT];
    for (int slot = 0; slot < SLOT_COUNT; slot++)
        kinds[slot] = slot < SLOT_REPEAT ? BERTH_SLOT_TEXTURE : BERTH_SLOT_SAMPLER;
    berth_slot_kind of_pass[1 + INPUT_COUNT] = {BERTH_SLOT_CONSTANTS};
    for (int input = 0; input < INPUT_COUNT; input++)
        of_pass[1 + input] = input < PASS_READS ? BERTH_SLOT_TEXTURE : BERTH_SLOT_BUFFER;
    VkDescriptorSetLayout sets[] = {berth_vulkan_table_layout(gpu, of_pass, 1 + INPUT_COUNT),
                                    bindless ? berth_vulkan_bindless_layout(gpu)
                                             : berth_vulkan_table_layout(gpu, kinds, SLOT_COUNT)};
    must(sets[0] && sets[1] ? BERTH_OK : BERTH_ERROR_DRIVER);
    VkPipelineLayoutCreateInfo info = {.sType = VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO,
                                       .setLayoutCount = 2,
                                       .pSetLayouts = sets,
                                       .pushConstantRangeCount = bindless,
                                       .pPushConstantRanges =
                                           &(VkPushConstantRange){STAGES, 0, sizeof(uint32_t[SLOT_COUNT])}};
    bindings made = {.gpu = gpu, .bindless = bindless};
    must_vk(vkCreatePipelineLayout(device, &info, NULL, &made.layout));
    return made;
}

void bindings_destroy(const bindings *self, VkDevice device) {
    vkDestroyPipelineLayout(device, self->layout, NULL);
}

static void bind_set(const bindings *self, VkCommandBuffer commands, uint32_t number, VkDescriptorSet set) {
    vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, self->layout, number, 1, &set, 0, NULL);
}

void bind_pass(const bindings *self, VkCommandBuffer commands, berth_frame_cursor *cursor, const camera *constants,
               const berth_view inputs[INPUT_COUNT]) {
    berth_frame_range range;
    must(berth_frame_alloc(self->gpu, cursor, sizeof *constants, 0, &range));
    memcpy(range.pointer, constants, sizeof *constants);
    berth_table_entry entries[1 + INPUT_COUNT] = {
        {.constants = range.buffer, .offset = range.offset, .size = sizeof *constants}};
    for (int input = 0; input < INPUT_COUNT; input++)
        entries[1 + input].view = inputs[input];
    berth_table table;
    must(berth_table_create(self->gpu, entries, 1 + INPUT_COUNT, &table));
    bind_set(self, commands, 0, berth_vulkan_table_set(table));
    if (self->bindless)
        bind_set(self, commands, 1, berth_vulkan_bindless_set(self->gpu));
}

void bind_draw(const bindings *self, VkCommandBuffer commands, const berth_table_entry slots[SLOT_COUNT]) {
    if (self->bindless) {
        uint32_t indices[SLOT_COUNT];
        for (int slot = 0; slot < SLOT_COUNT; slot++)
            indices[slot] =
                slot < SLOT_REPEAT ? berth_view_index(slots[slot].view) : berth_sampler_index(slots[slot].sampler);
        vkCmdPushConstants(commands, self->layout, STAGES, 0, sizeof indices, indices);
    } else {
        berth_table table;
        must(berth_table_create(self->gpu, slots, SLOT_COUNT, &table));
        bind_set(self, commands, 1, berth_vulkan_table_set(table));
    }
}
