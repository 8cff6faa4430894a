/* The operations as real Vulkan commands, for the validation layer to judge. */
#include "barrier/operations.h"

#include "operation_shaders.h"

#define VK(name) VULKAN_FUNCTION(&target_fixture()->vulkan, vk##name)
#define DEVICE (target_fixture()->vulkan.desc.device)
#define GPU (target_fixture()->gpu)
/* More than any driver needs for a structure of one box. Building it may take twice this. */
#define STRUCTURE_BYTES 65536

typedef enum shader_access {
    ACCESS_NOTHING,
    ACCESS_CONSTANT,
    ACCESS_BUFFER_READ,
    ACCESS_BUFFER_WRITE,
    ACCESS_TEXTURE_READ,
    ACCESS_TEXTURE_WRITE,
    ACCESS_SAMPLES_READ,
    ACCESS_COUNT,
} shader_access;

typedef enum shader_stage {
    STAGE_VERTEX,
    STAGE_PIXEL,
    STAGE_COMPUTE,
    STAGE_RAY,
    STAGE_COUNT,
} shader_stage;

typedef struct shader_code {
    const uint32_t *words;
    size_t size;
} shader_code;

#define CODE(name) \
    { name, sizeof(name) }
#define STAGES_OF(access) \
    { CODE(access##_vert), CODE(access##_frag), CODE(access##_comp), CODE(access##_rgen) }
static const shader_code codes[ACCESS_COUNT][STAGE_COUNT] = {
    STAGES_OF(nothing),      STAGES_OF(constant),      STAGES_OF(buffer_read), STAGES_OF(buffer_write),
    STAGES_OF(texture_read), STAGES_OF(texture_write), STAGES_OF(samples_read)};

typedef struct program {
    VkPipelineLayout layout;
    VkPipeline pipeline;
    berth_buffer binding_table; /* of a ray shader */
    VkStridedDeviceAddressRegionKHR region;
} program;

static program programs[ACCESS_COUNT][STAGE_COUNT];

void operations_vulkan_request_features(void) {
    memset(programs, 0, sizeof programs);
    target_vulkan_options()->basic_features.fragmentStoresAndAtomics = VK_TRUE;
}

void operations_vulkan_close(void) {
    for (int index = 0; index < ACCESS_COUNT * STAGE_COUNT; index++) {
        const program *each = &programs[index / STAGE_COUNT][index % STAGE_COUNT];
        if (each->pipeline) {
            VK(DestroyPipeline)(DEVICE, each->pipeline, NULL);
            VK(DestroyPipelineLayout)(DEVICE, each->layout, NULL);
        }
        if (each->binding_table.id)
            OK(berth_buffer_destroy(GPU, each->binding_table));
    }
}

static VkPipelineShaderStageCreateInfo load_shader(shader_access access, shader_stage stage) {
    static const VkShaderStageFlagBits bits[] = {VK_SHADER_STAGE_VERTEX_BIT, VK_SHADER_STAGE_FRAGMENT_BIT,
                                                 VK_SHADER_STAGE_COMPUTE_BIT, VK_SHADER_STAGE_RAYGEN_BIT_KHR};
    VkPipelineShaderStageCreateInfo info = {VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_CREATE_INFO, .stage = bits[stage],
                                            .pName = "main"};
    VkShaderModuleCreateInfo code = {VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO, .codeSize = codes[access][stage].size,
                                     codes[access][stage].words};
    assert_false(VK(CreateShaderModule)(DEVICE, &code, NULL, &info.module));
    return info;
}

/* It draws points, with no target. A vertex shader that has no other input takes a vertex buffer. */
static void make_graphics(program *made, VkPipelineShaderStageCreateInfo own, bool has_vertices) {
    bool is_pixel = own.stage == VK_SHADER_STAGE_FRAGMENT_BIT;
    VkPipelineShaderStageCreateInfo stages[] = {own,
                                                load_shader(ACCESS_NOTHING, is_pixel ? STAGE_VERTEX : STAGE_PIXEL)};
    VkPipelineVertexInputStateCreateInfo input = {
        VK_STRUCTURE_TYPE_PIPELINE_VERTEX_INPUT_STATE_CREATE_INFO,
        NULL,
        0,
        has_vertices,
        &(VkVertexInputBindingDescription){0, 16},
        has_vertices,
        &(VkVertexInputAttributeDescription){.format = VK_FORMAT_R32G32B32A32_SFLOAT}};
    VkGraphicsPipelineCreateInfo info = {
        VK_STRUCTURE_TYPE_GRAPHICS_PIPELINE_CREATE_INFO,
        &(VkPipelineRenderingCreateInfo){VK_STRUCTURE_TYPE_PIPELINE_RENDERING_CREATE_INFO},
        .stageCount = 2,
        stages,
        &input,
        &(VkPipelineInputAssemblyStateCreateInfo){VK_STRUCTURE_TYPE_PIPELINE_INPUT_ASSEMBLY_STATE_CREATE_INFO},
        .pViewportState =
            &(VkPipelineViewportStateCreateInfo){VK_STRUCTURE_TYPE_PIPELINE_VIEWPORT_STATE_CREATE_INFO, NULL, 0, 1,
                                                 &(VkViewport){0, 0, 1, 1, 0, 1}, 1, &(VkRect2D){.extent = {1, 1}}},
        &(VkPipelineRasterizationStateCreateInfo){VK_STRUCTURE_TYPE_PIPELINE_RASTERIZATION_STATE_CREATE_INFO,
                                                  .lineWidth = 1},
        &(VkPipelineMultisampleStateCreateInfo){VK_STRUCTURE_TYPE_PIPELINE_MULTISAMPLE_STATE_CREATE_INFO,
                                                .rasterizationSamples = 1},
        .layout = made->layout};
    assert_false(VK(CreateGraphicsPipelines)(DEVICE, VK_NULL_HANDLE, 1, &info, NULL, &made->pipeline));
    VK(DestroyShaderModule)(DEVICE, stages[1].module, NULL);
}

static void make_ray_tracing(program *made, VkPipelineShaderStageCreateInfo stage) {
    VkRayTracingShaderGroupCreateInfoKHR group = {VK_STRUCTURE_TYPE_RAY_TRACING_SHADER_GROUP_CREATE_INFO_KHR,
                                                  .closestHitShader = VK_SHADER_UNUSED_KHR, VK_SHADER_UNUSED_KHR,
                                                  VK_SHADER_UNUSED_KHR};
    VkRayTracingPipelineCreateInfoKHR info = {VK_STRUCTURE_TYPE_RAY_TRACING_PIPELINE_CREATE_INFO_KHR,
                                              NULL,
                                              0,
                                              1,
                                              &stage,
                                              1,
                                              &group,
                                              1,
                                              .layout = made->layout};
    assert_false(
        VK(CreateRayTracingPipelinesKHR)(DEVICE, VK_NULL_HANDLE, VK_NULL_HANDLE, 1, &info, NULL, &made->pipeline));
    /* A handle is 32 bytes, and no device aligns the table to more than 64. */
    VkBufferCreateInfo table = {VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = 128,
                                VK_BUFFER_USAGE_SHADER_BINDING_TABLE_BIT_KHR |
                                    VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT};
    berth_buffer_desc desc = berth_vulkan_buffer_desc(&table);
    berth_buffer_info bytes;
    desc.memory = (berth_memory_desc){BERTH_INTENT_UPLOAD, BERTH_MEMORY_MAPPED};
    OK(berth_buffer_create(GPU, &desc, &made->binding_table));
    OK(berth_buffer_get(GPU, made->binding_table, &bytes));
    uint64_t skip = padding_for(bytes.address, 64);
    assert_false(VK(GetRayTracingShaderGroupHandlesKHR)(DEVICE, made->pipeline, 0, 1, 32, (char *)bytes.mapped + skip));
    made->region = (VkStridedDeviceAddressRegionKHR){bytes.address + skip, 32, 32};
}

static const program *program_for(shader_access access, shader_stage stage) {
    static const berth_slot_kind kinds[ACCESS_COUNT] = {
        BERTH_SLOT_BUFFER,  BERTH_SLOT_CONSTANTS,       BERTH_SLOT_BUFFER, BERTH_SLOT_BUFFER,
        BERTH_SLOT_TEXTURE, BERTH_SLOT_STORAGE_TEXTURE, BERTH_SLOT_TEXTURE};
    program *made = &programs[access][stage];
    if (made->pipeline)
        return made;
    VkDescriptorSetLayout set = berth_vulkan_table_layout(GPU, &kinds[access], 1);
    VkPipelineLayoutCreateInfo layout = {VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = 1, &set};
    assert_false(VK(CreatePipelineLayout)(DEVICE, &layout, NULL, &made->layout));
    VkPipelineShaderStageCreateInfo shader = load_shader(access, stage);
    VkComputePipelineCreateInfo compute = {VK_STRUCTURE_TYPE_COMPUTE_PIPELINE_CREATE_INFO, .stage = shader,
                                           made->layout};
    if (stage == STAGE_COMPUTE)
        assert_false(VK(CreateComputePipelines)(DEVICE, VK_NULL_HANDLE, 1, &compute, NULL, &made->pipeline));
    else if (stage == STAGE_RAY)
        make_ray_tracing(made, shader);
    else
        make_graphics(made, shader, stage == STAGE_PIXEL || access == ACCESS_NOTHING);
    VK(DestroyShaderModule)(DEVICE, shader.module, NULL);
    return made;
}

/* The other resources of an operation are new each time, so that only the operand can have a hazard. Each lasts to the
 * end of the frame. */
static VkBuffer spare_buffer(berth_recorder recorder, uint32_t usage, uint32_t use, uint64_t *address) {
    berth_buffer_desc desc = {usage & BERTH_BUFFER_SCRATCH ? 2 * STRUCTURE_BYTES : 16 * OPERAND_BYTES, usage,
                              .memory = {BERTH_INTENT_UPLOAD, BERTH_MEMORY_ZEROED}};
    berth_buffer made;
    berth_buffer_info info;
    OK(berth_buffer_create(GPU, &desc, &made));
    OK(berth_pass(GPU, recorder, &(berth_use_desc){made, .use = use}, 1));
    OK(berth_buffer_get(GPU, made, &info));
    if (address)
        *address = info.address;
    VkBuffer native = berth_vulkan_buffer(GPU, made);
    OK(berth_buffer_destroy(GPU, made));
    return native;
}

static berth_view view_of(const operand *on, uint32_t use) {
    berth_view made;
    berth_view_desc desc = {on->named.buffer, on->named.texture, .use = use, BERTH_VIEW_TABLES_ONLY};
    desc.flags |= on->named.texture.id ? BERTH_VIEW_ARRAY : 0;
    desc.size = on->named.buffer.id ? OPERAND_BYTES : 0;
    OK(berth_view_create(GPU, &desc, &made));
    return made;
}

static shader_access access_of(const operation *what, const operand *on) {
    if (what->use & (BERTH_USE_SHADER_WRITE | BERTH_USE_GENERAL))
        return on->kind == ON_BUFFER ? ACCESS_BUFFER_WRITE : ACCESS_TEXTURE_WRITE;
    if (what->use & BERTH_USE_SHADER_READ)
        return on->kind == ON_BUFFER   ? ACCESS_BUFFER_READ
               : on->shape.samples > 1 ? ACCESS_SAMPLES_READ
                                       : ACCESS_TEXTURE_READ;
    return what->use == BERTH_USE_CONSTANT ? ACCESS_CONSTANT : ACCESS_NOTHING;
}

static const program *bind_program(VkCommandBuffer list, const operation *what, const operand *on, shader_stage stage) {
    VkPipelineBindPoint point = stage == STAGE_COMPUTE ? VK_PIPELINE_BIND_POINT_COMPUTE
                                : stage == STAGE_RAY   ? VK_PIPELINE_BIND_POINT_RAY_TRACING_KHR
                                                       : VK_PIPELINE_BIND_POINT_GRAPHICS;
    shader_access access = access_of(what, on);
    const program *bound = program_for(access, stage);
    VK(CmdBindPipeline)(list, point, bound->pipeline);
    if (access == ACCESS_NOTHING)
        return bound;
    berth_table table;
    berth_table_entry entry = {view_of(on, what->use == BERTH_USE_GENERAL ? BERTH_USE_SHADER_WRITE : what->use)};
    OK(berth_table_create(GPU, &entry, 1, &table));
    VK(CmdBindDescriptorSets)
    (list, point, bound->layout, 0, 1, &(VkDescriptorSet){berth_vulkan_table_set(table)}, 0, NULL);
    return bound;
}

static void draw(VkCommandBuffer list, berth_recorder recorder, const operation *what, const operand *on) {
    VkBuffer vertices = what->command == COMMAND_DRAW
                            ? berth_vulkan_buffer(GPU, on->named.buffer)
                            : spare_buffer(recorder, BERTH_BUFFER_VERTEX, BERTH_USE_VERTEX, NULL);
    VK(CmdBeginRendering)(list, &(VkRenderingInfo){VK_STRUCTURE_TYPE_RENDERING_INFO, .renderArea.extent = {1, 1}, 1});
    bind_program(list, what, on, what->command == COMMAND_PIXEL_SHADER ? STAGE_PIXEL : STAGE_VERTEX);
    VK(CmdBindVertexBuffers)(list, 0, 1, &vertices, &(VkDeviceSize){0});
    if (what->command == COMMAND_DRAW_INDEXED) {
        VK(CmdBindIndexBuffer)(list, berth_vulkan_buffer(GPU, on->named.buffer), 0, VK_INDEX_TYPE_UINT16);
        VK(CmdDrawIndexed)(list, 1, 1, 0, 0, 0);
    } else {
        VK(CmdDraw)(list, 1, 1, 0, 0);
    }
    VK(CmdEndRendering)(list);
}

static VkImageAspectFlags aspect_of(const operand *on) {
    return berth_format_get(on->shape.format)->has_depth ? VK_IMAGE_ASPECT_DEPTH_BIT : VK_IMAGE_ASPECT_COLOR_BIT;
}

static void copy(VkCommandBuffer list, berth_recorder recorder, const operation *what, const operand *on) {
    bool writes = what->use == BERTH_USE_COPY_TO;
    VkBuffer other = spare_buffer(recorder, 0, writes ? BERTH_USE_COPY_FROM : BERTH_USE_COPY_TO, NULL);
    if (on->kind == ON_BUFFER) {
        VkBuffer own = berth_vulkan_buffer(GPU, on->named.buffer);
        VK(CmdCopyBuffer)(list, writes ? other : own, writes ? own : other, 1, &(VkBufferCopy){.size = OPERAND_BYTES});
        return;
    }
    VkImage image = berth_vulkan_texture(GPU, on->named.texture);
    VkImageLayout layout = berth_vulkan_layout(on->shape.format, what->use);
    VkBufferImageCopy all = {.imageSubresource = {aspect_of(on), 0, 0, 1},
                             .imageExtent = {OPERAND_SIDE, OPERAND_SIDE, 1}};
    if (writes)
        VK(CmdCopyBufferToImage)(list, other, image, layout, 1, &all);
    else
        VK(CmdCopyImageToBuffer)(list, image, layout, other, 1, &all);
}

static void clear(VkCommandBuffer list, const operand *on) {
    if (on->kind == ON_BUFFER)
        VK(CmdFillBuffer)(list, berth_vulkan_buffer(GPU, on->named.buffer), 0, OPERAND_BYTES, 0);
    else
        VK(CmdClearColorImage)
    (list, berth_vulkan_texture(GPU, on->named.texture), berth_vulkan_layout(on->shape.format, BERTH_USE_COPY_TO),
     &(VkClearColorValue){0}, 1, &(VkImageSubresourceRange){VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1});
}

/* The other side of a resolve. The caller destroys it. */
static operand partner_of(berth_recorder recorder, const operand *on, uint32_t use) {
    operand other = {.shape = on->shape};
    other.shape.samples = on->shape.samples > 1 ? 1 : 4;
    other.shape.usage &= ~(uint32_t)BERTH_TEXTURE_STORAGE;
    OK(berth_texture_create(GPU, &(berth_texture_desc){other.shape}, &other.named.texture));
    OK(berth_pass(GPU, recorder, &(berth_use_desc){.texture = other.named.texture, .use = use}, 1));
    return other;
}

static void resolve(VkCommandBuffer list, berth_recorder recorder, const operation *what, const operand *on) {
    operand other = partner_of(recorder, on, what->use ^ (BERTH_USE_RESOLVE_FROM | BERTH_USE_RESOLVE_TO));
    const operand *from = on->shape.samples > 1 ? on : &other;
    const operand *to = from == on ? &other : on;
    VkImageSubresourceLayers top = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1};
    VK(CmdResolveImage)
    (list, berth_vulkan_texture(GPU, from->named.texture),
     berth_vulkan_layout(on->shape.format, BERTH_USE_RESOLVE_FROM), berth_vulkan_texture(GPU, to->named.texture),
     berth_vulkan_layout(on->shape.format, BERTH_USE_RESOLVE_TO), 1,
     &(VkImageResolve){top, {0}, top, {0}, {OPERAND_SIDE, OPERAND_SIDE, 1}});
    OK(berth_texture_destroy(GPU, other.named.texture));
}

/* A read-only depth target is stored too, as it has to be before Vulkan 1.3. */
static void render(VkCommandBuffer list, berth_recorder recorder, const operation *what, const operand *on) {
    bool is_depth = aspect_of(on) == VK_IMAGE_ASPECT_DEPTH_BIT;
    VkImageLayout layout = berth_vulkan_layout(on->shape.format, what->use);
    VkRenderingAttachmentInfo target = {VK_STRUCTURE_TYPE_RENDERING_ATTACHMENT_INFO,    NULL,
                                        berth_vulkan_view(GPU, view_of(on, what->use)), layout,
                                        .loadOp = VK_ATTACHMENT_LOAD_OP_LOAD,           VK_ATTACHMENT_STORE_OP_STORE};
    if (what->command == COMMAND_RENDER_AND_RESOLVE) {
        operand other = partner_of(recorder, on, what->use);
        VkImageView others = berth_vulkan_view(GPU, view_of(&other, what->use));
        target.resolveMode = is_depth ? VK_RESOLVE_MODE_SAMPLE_ZERO_BIT : VK_RESOLVE_MODE_AVERAGE_BIT;
        target.resolveImageLayout = layout;
        target.resolveImageView = on->shape.samples > 1 ? others : target.imageView;
        target.imageView = on->shape.samples > 1 ? target.imageView : others;
        OK(berth_texture_destroy(GPU, other.named.texture));
    }
    VK(CmdBeginRendering)
    (list, &(VkRenderingInfo){VK_STRUCTURE_TYPE_RENDERING_INFO, .renderArea.extent = {OPERAND_SIDE, OPERAND_SIDE}, 1, 0,
                              !is_depth, &target, is_depth ? &target : NULL});
    VK(CmdEndRendering)(list);
}

/* In a pool of its own, since the structures of a pool share one state. */
static VkAccelerationStructureKHR spare_structure(berth_recorder recorder) {
    berth_acceleration_desc desc = {.size = STRUCTURE_BYTES};
    berth_acceleration made;
    OK(berth_pool_create(
        GPU, &(berth_pool_desc){"spare", .size = STRUCTURE_BYTES, .buffer_usage = BERTH_BUFFER_ACCELERATION},
        &desc.pool));
    OK(berth_acceleration_create(GPU, &desc, &made));
    OK(berth_pass(GPU, recorder, &(berth_use_desc){.structure = made, .use = BERTH_USE_STRUCTURE_WRITE}, 1));
    VkAccelerationStructureKHR native = berth_vulkan_acceleration(GPU, made);
    OK(berth_acceleration_destroy(GPU, made));
    OK(berth_pool_destroy(GPU, desc.pool));
    return native;
}

static void build(VkCommandBuffer list, berth_recorder recorder, const operation *what, const operand *on) {
    berth_buffer_info own = {0};
    if (on->named.buffer.id)
        OK(berth_buffer_get(GPU, on->named.buffer, &own));
    uint64_t boxes = own.address;
    uint64_t scratch = own.address + OPERAND_BYTES; /* past what the other operations take for indices and arguments */
    if (what->use != BERTH_USE_BUILD_INPUT)
        spare_buffer(recorder, BERTH_BUFFER_BUILD_INPUT, BERTH_USE_BUILD_INPUT, &boxes);
    if (what->use != BERTH_USE_SCRATCH)
        spare_buffer(recorder, BERTH_BUFFER_SCRATCH, BERTH_USE_SCRATCH, &scratch);
    VkAccelerationStructureGeometryKHR geometry = {
        VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_GEOMETRY_KHR, NULL, VK_GEOMETRY_TYPE_AABBS_KHR,
        .geometry.aabbs = {VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_GEOMETRY_AABBS_DATA_KHR,
                           NULL,
                           {boxes},
                           sizeof(VkAabbPositionsKHR)}};
    VkAccelerationStructureBuildGeometryInfoKHR info = {
        VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_BUILD_GEOMETRY_INFO_KHR,
        NULL,
        VK_ACCELERATION_STRUCTURE_TYPE_BOTTOM_LEVEL_KHR,
        .dstAccelerationStructure =
            on->named.structure.id ? berth_vulkan_acceleration(GPU, on->named.structure) : spare_structure(recorder),
        1,
        &geometry,
        .scratchData = {scratch}};
    const VkAccelerationStructureBuildRangeInfoKHR *range =
        &(VkAccelerationStructureBuildRangeInfoKHR){.primitiveCount = 1};
    VK(CmdBuildAccelerationStructuresKHR)(list, 1, &info, &range);
}

static void clone(VkCommandBuffer list, berth_recorder recorder, const operand *on) {
    VkCopyAccelerationStructureInfoKHR info = {VK_STRUCTURE_TYPE_COPY_ACCELERATION_STRUCTURE_INFO_KHR, NULL,
                                               berth_vulkan_acceleration(GPU, on->named.structure),
                                               spare_structure(recorder)};
    VK(CmdCopyAccelerationStructureKHR)(list, &info);
}

void operation_record_vulkan(engine_list *list, berth_recorder recorder, const operation *what, const operand *on) {
    VkCommandBuffer commands = list->native;
    const VkStridedDeviceAddressRegionKHR none = {0};
    switch (what->command) {
    case COMMAND_NONE:
        break;
    case COMMAND_COMPUTE_SHADER:
        bind_program(commands, what, on, STAGE_COMPUTE);
        VK(CmdDispatch)(commands, 1, 1, 1);
        break;
    case COMMAND_DISPATCH_INDIRECT:
        bind_program(commands, what, on, STAGE_COMPUTE);
        VK(CmdDispatchIndirect)(commands, berth_vulkan_buffer(GPU, on->named.buffer), 0);
        break;
    case COMMAND_RAY_SHADER:
        VK(CmdTraceRaysKHR)
        (commands, &bind_program(commands, what, on, STAGE_RAY)->region, &none, &none, &none, 1, 1, 1);
        break;
    case COMMAND_COPY:
        if (on->kind == ON_STRUCTURE)
            clone(commands, recorder, on);
        else
            copy(commands, recorder, what, on);
        break;
    case COMMAND_CLEAR:
        clear(commands, on);
        break;
    case COMMAND_RESOLVE:
        resolve(commands, recorder, what, on);
        break;
    case COMMAND_RENDER:
    case COMMAND_RENDER_AND_RESOLVE:
        render(commands, recorder, what, on);
        break;
    case COMMAND_BUILD:
        build(commands, recorder, what, on);
        break;
    default:
        draw(commands, recorder, what, on);
    }
}
