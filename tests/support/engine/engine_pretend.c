/* Maps each use to the stages, accesses and states of each API. The table is written independently of the back ends, so
 * that it can check them. */
#include "support/fake_d3d12/fake_d3d12.h"

#include "support/engine/engine_list.h"
#include "support/vulkan_shim/vulkan_shim.h"

#define STAGE(name) VK_PIPELINE_STAGE_2_##name##_BIT
#define ACCESS(name) VK_ACCESS_2_##name##_BIT
#define LAYOUT(name) VK_IMAGE_LAYOUT_##name
#define STATE(name) D3D12_RESOURCE_STATE_##name
#define DEPTH_TESTS (STAGE(EARLY_FRAGMENT_TESTS) | STAGE(LATE_FRAGMENT_TESTS))

typedef struct meaning {
    uint32_t use;
    VkPipelineStageFlags2 stages;
    VkAccessFlags2 accesses;
    VkImageLayout layout;
    D3D12_RESOURCE_STATES state;
    D3D12_BARRIER_ACCESS access;
} meaning;

// clang-format off
static const meaning meanings[] = {
    {BERTH_USE_VERTEX, STAGE(VERTEX_ATTRIBUTE_INPUT), ACCESS(VERTEX_ATTRIBUTE_READ), 0,
     STATE(VERTEX_AND_CONSTANT_BUFFER), D3D12_BARRIER_ACCESS_VERTEX_BUFFER},
    {BERTH_USE_INDEX, STAGE(INDEX_INPUT), ACCESS(INDEX_READ), 0, STATE(INDEX_BUFFER)},
    {BERTH_USE_CONSTANT, STAGE(COMPUTE_SHADER) | STAGE(VERTEX_SHADER) | STAGE(FRAGMENT_SHADER), ACCESS(UNIFORM_READ), 0,
     STATE(VERTEX_AND_CONSTANT_BUFFER), D3D12_BARRIER_ACCESS_CONSTANT_BUFFER},
    {BERTH_USE_INDIRECT, STAGE(DRAW_INDIRECT), ACCESS(INDIRECT_COMMAND_READ), 0, STATE(INDIRECT_ARGUMENT)},
    {BERTH_USE_PIXEL_READ, STAGE(FRAGMENT_SHADER), ACCESS(SHADER_READ), LAYOUT(SHADER_READ_ONLY_OPTIMAL),
     STATE(PIXEL_SHADER_RESOURCE)},
    {BERTH_USE_NON_PIXEL_READ, STAGE(COMPUTE_SHADER) | STAGE(VERTEX_SHADER), ACCESS(SHADER_READ),
     LAYOUT(SHADER_READ_ONLY_OPTIMAL), STATE(NON_PIXEL_SHADER_RESOURCE)},
    {BERTH_USE_DEPTH_READ, DEPTH_TESTS, ACCESS(DEPTH_STENCIL_ATTACHMENT_READ), LAYOUT(DEPTH_STENCIL_READ_ONLY_OPTIMAL),
     STATE(DEPTH_READ)},
    {BERTH_USE_COPY_FROM, STAGE(COPY), ACCESS(TRANSFER_READ), LAYOUT(TRANSFER_SRC_OPTIMAL), STATE(COPY_SOURCE)},
    {BERTH_USE_RESOLVE_FROM, STAGE(RESOLVE), ACCESS(TRANSFER_READ), LAYOUT(TRANSFER_SRC_OPTIMAL), STATE(RESOLVE_SOURCE)},
    {BERTH_USE_SHADER_WRITE, STAGE(COMPUTE_SHADER) | STAGE(FRAGMENT_SHADER), ACCESS(SHADER_READ) | ACCESS(SHADER_WRITE),
     LAYOUT(GENERAL), STATE(UNORDERED_ACCESS)},
    {BERTH_USE_COLOR_TARGET, STAGE(COLOR_ATTACHMENT_OUTPUT), ACCESS(COLOR_ATTACHMENT_READ) |
     ACCESS(COLOR_ATTACHMENT_WRITE), LAYOUT(COLOR_ATTACHMENT_OPTIMAL), STATE(RENDER_TARGET)},
    {BERTH_USE_DEPTH_TARGET, DEPTH_TESTS, ACCESS(DEPTH_STENCIL_ATTACHMENT_READ) |
     ACCESS(DEPTH_STENCIL_ATTACHMENT_WRITE), LAYOUT(DEPTH_STENCIL_ATTACHMENT_OPTIMAL), STATE(DEPTH_WRITE)},
    {BERTH_USE_COPY_TO, STAGE(COPY), ACCESS(TRANSFER_WRITE), LAYOUT(TRANSFER_DST_OPTIMAL), STATE(COPY_DEST)},
    {BERTH_USE_RESOLVE_TO, STAGE(RESOLVE), ACCESS(TRANSFER_WRITE), LAYOUT(TRANSFER_DST_OPTIMAL), STATE(RESOLVE_DEST)},
};
// clang-format on

static void pretend_on_vulkan(engine_list *list, const berth_use_desc *use, berth_buffer_info bytes, meaning what) {
    berth_manager *gpu = target_fixture()->gpu;
    vulkan_shim_access access = {what.stages, what.accesses, .offset = bytes.offset, .size = bytes.size};
    if (list->queue != BERTH_QUEUE_GRAPHICS)
        access.stages &= ~(STAGE(VERTEX_SHADER) | STAGE(FRAGMENT_SHADER));
    if (use->buffer.id) {
        access.buffer = berth_vulkan_buffer(gpu, use->buffer);
    } else {
        berth_texture_shape shape;
        OK(berth_texture_get(gpu, use->texture, &shape));
        bool samples_depth = berth_format_get(shape.format)->has_depth && (what.use & BERTH_USE_SHADER_READ);
        access.image = berth_vulkan_texture(gpu, use->texture);
        access.layout = samples_depth ? LAYOUT(DEPTH_STENCIL_READ_ONLY_OPTIMAL) : what.layout;
        access.subresources =
            (VkImageSubresourceRange){0, use->range.mip, use->range.mips, use->range.layer, use->range.layers};
    }
    vulkan_shim_pretend(list->native, access);
}

static void pretend_on_d3d12(engine_list *list, const berth_use_desc *use, berth_buffer_info bytes, meaning what) {
    berth_manager *gpu = target_fixture()->gpu;
    fake_record_access(
        list->native,
        (fake_access){use->buffer.id ? berth_d3d12_buffer(gpu, use->buffer) : berth_d3d12_texture(gpu, use->texture),
                      what.state, .access = what.access,
                      .range = {use->range.mip, use->range.mips, use->range.layer, use->range.layers}, bytes.offset,
                      bytes.size});
}

void engine_list_pretend(engine_list *list, const berth_use_desc *use) {
    berth_use_desc exact = *use;
    berth_buffer_info bytes = {0};
    if (list->queue != BERTH_QUEUE_GRAPHICS)
        exact.use &= ~(uint32_t)BERTH_USE_PIXEL_READ;
    if (use->buffer.id)
        OK(berth_buffer_get(target_fixture()->gpu, use->buffer, &bytes));
    if (target_fixture()->backend == FIXTURE_BACKEND_SIM)
        OK(berth_sim_record_uses(target_fixture()->gpu, &list->work, &exact, 1));
    for (const meaning *what = meanings; what < meanings + COUNT_OF(meanings); what++) {
        if ((exact.use & what->use) && target_is_shimmed())
            pretend_on_vulkan(list, use, bytes, *what);
        else if ((exact.use & what->use) && target_is_faked())
            pretend_on_d3d12(list, use, bytes, *what);
    }
}
