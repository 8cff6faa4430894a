/* Expands masks of stages and accesses into the single bits that they stand for. */
#include "support/hazards/hazards_state.h"

#define STAGE(name) VK_PIPELINE_STAGE_2_##name##_BIT
#define ACCESS(name) VK_ACCESS_2_##name##_BIT

#define TASK VK_PIPELINE_STAGE_2_TASK_SHADER_BIT_EXT
#define MESH VK_PIPELINE_STAGE_2_MESH_SHADER_BIT_EXT
#define VERTEX_INPUT (STAGE(INDEX_INPUT) | STAGE(VERTEX_ATTRIBUTE_INPUT))
#define PRE_RASTERIZATION                                                                                \
    (STAGE(VERTEX_SHADER) | STAGE(TESSELLATION_CONTROL_SHADER) | STAGE(TESSELLATION_EVALUATION_SHADER) | \
     STAGE(GEOMETRY_SHADER) | TASK | MESH)
#define FRAGMENT_ORDER \
    STAGE(EARLY_FRAGMENT_TESTS), STAGE(FRAGMENT_SHADER), STAGE(LATE_FRAGMENT_TESTS), STAGE(COLOR_ATTACHMENT_OUTPUT)
#define GRAPHICS                                                                                                      \
    (STAGE(DRAW_INDIRECT) | VERTEX_INPUT | PRE_RASTERIZATION | STAGE(EARLY_FRAGMENT_TESTS) | STAGE(FRAGMENT_SHADER) | \
     STAGE(LATE_FRAGMENT_TESTS) | STAGE(COLOR_ATTACHMENT_OUTPUT))
#define TRANSFER                                                 \
    (STAGE(COPY) | STAGE(BLIT) | STAGE(RESOLVE) | STAGE(CLEAR) | \
     VK_PIPELINE_STAGE_2_ACCELERATION_STRUCTURE_COPY_BIT_KHR)
#define ENDS (STAGE(TOP_OF_PIPE) | STAGE(BOTTOM_OF_PIPE))
#define WRITES                                                                                                \
    (ACCESS(SHADER_STORAGE_WRITE) | ACCESS(COLOR_ATTACHMENT_WRITE) | ACCESS(DEPTH_STENCIL_ATTACHMENT_WRITE) | \
     ACCESS(TRANSFER_WRITE) | ACCESS(HOST_WRITE) | VK_ACCESS_2_ACCELERATION_STRUCTURE_WRITE_BIT_KHR)

/* The logical order of each kind of pipeline, ended by a zero. */
static const VkPipelineStageFlags2 pipelines[][12] = {
    {STAGE(DRAW_INDIRECT), STAGE(INDEX_INPUT), STAGE(VERTEX_ATTRIBUTE_INPUT), STAGE(VERTEX_SHADER),
     STAGE(TESSELLATION_CONTROL_SHADER), STAGE(TESSELLATION_EVALUATION_SHADER), STAGE(GEOMETRY_SHADER), FRAGMENT_ORDER},
    {STAGE(DRAW_INDIRECT), TASK, MESH, FRAGMENT_ORDER},
    {STAGE(DRAW_INDIRECT), STAGE(COMPUTE_SHADER)},
    {STAGE(DRAW_INDIRECT), VK_PIPELINE_STAGE_2_RAY_TRACING_SHADER_BIT_KHR},
};

static uint64_t spell_out(uint64_t mask, uint64_t shorthand, uint64_t meaning) {
    return mask & shorthand ? (mask & ~shorthand) | meaning : mask;
}

VkPipelineStageFlags2 hazard_stages(VkPipelineStageFlags2 stages) {
    stages = spell_out(stages, STAGE(ALL_COMMANDS), ~(STAGE(ALL_COMMANDS) | STAGE(HOST)));
    stages = spell_out(stages, STAGE(ALL_GRAPHICS), GRAPHICS);
    stages = spell_out(stages, STAGE(PRE_RASTERIZATION_SHADERS), PRE_RASTERIZATION);
    stages = spell_out(stages, STAGE(VERTEX_INPUT), VERTEX_INPUT);
    return spell_out(stages, STAGE(ALL_TRANSFER), TRANSFER) & ~ENDS;
}

VkAccessFlags2 hazard_accesses(VkAccessFlags2 accesses) {
    accesses = spell_out(accesses, ACCESS(MEMORY_READ),
                         ~(WRITES | ACCESS(MEMORY_READ) | ACCESS(MEMORY_WRITE) | ACCESS(SHADER_WRITE)));
    accesses = spell_out(accesses, ACCESS(MEMORY_WRITE), WRITES);
    accesses = spell_out(accesses, ACCESS(SHADER_READ), ACCESS(SHADER_SAMPLED_READ) | ACCESS(SHADER_STORAGE_READ));
    return spell_out(accesses, ACCESS(SHADER_WRITE), ACCESS(SHADER_STORAGE_WRITE));
}

VkAccessFlags2 hazard_writes(VkAccessFlags2 expanded) {
    return expanded & WRITES;
}

static VkPipelineStageFlags2 with_neighbours(VkPipelineStageFlags2 stages, bool later) {
    VkPipelineStageFlags2 all = stages;
    for (size_t pipeline = 0; pipeline < COUNT_OF(pipelines); pipeline++) {
        VkPipelineStageFlags2 so_far = 0;
        for (const VkPipelineStageFlags2 *stage = pipelines[pipeline]; *stage; stage++) {
            so_far |= *stage;
            if (later && (stages & so_far))
                all |= *stage;
            if (!later && (stages & *stage))
                all |= so_far;
        }
    }
    return all;
}

/* Every first scope includes TOP_OF_PIPE, and every second scope includes BOTTOM_OF_PIPE. So a dependency to all
 * commands chains with any later barrier, and a dependency from all commands chains with any earlier barrier. */
VkPipelineStageFlags2 hazard_stages_and_earlier(VkPipelineStageFlags2 stages) {
    if (stages & (STAGE(ALL_COMMANDS) | STAGE(BOTTOM_OF_PIPE)))
        return hazard_stages(stages | STAGE(ALL_COMMANDS)) | ENDS;
    return with_neighbours(hazard_stages(stages), false) | STAGE(TOP_OF_PIPE);
}

VkPipelineStageFlags2 hazard_stages_and_later(VkPipelineStageFlags2 stages) {
    if (stages & (STAGE(ALL_COMMANDS) | STAGE(TOP_OF_PIPE)))
        return hazard_stages(stages | STAGE(ALL_COMMANDS)) | ENDS;
    return with_neighbours(hazard_stages(stages), true) | STAGE(BOTTOM_OF_PIPE);
}
