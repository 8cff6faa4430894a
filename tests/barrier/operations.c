/* The table of operations, written from the two specifications and apart from Berth's back ends. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

#include "barrier/operations.h"

#define USE(name) BERTH_USE_##name
#define GRAPHICS BERTH_QUEUE_GRAPHICS
#define COMPUTE BERTH_QUEUE_COMPUTE
#define COPY BERTH_QUEUE_COPY
#define COLORS (ON_COLOR | ON_SIMULTANEOUS)
#define DEPTHS (ON_DEPTH | ON_DEPTH_SAMPLES)
#define TEXTURES (COLORS | ON_COLOR_SAMPLES | DEPTHS | ON_SAMPLED_DEPTH)
#define STORAGE (ON_BUFFER | COLORS)
#define UAV STATE(UNORDERED_ACCESS)
#define SRV STATE(NON_PIXEL_SHADER_RESOURCE)
#define CBV STATE(VERTEX_AND_CONSTANT_BUFFER)
#define RTAS STATE(RAYTRACING_ACCELERATION_STRUCTURE)
#define BUILD SYNC(BUILD_RAYTRACING_ACCELERATION_STRUCTURE)
#define EMIT SYNC(EMIT_RAYTRACING_ACCELERATION_STRUCTURE_POSTBUILD_INFO)

/* The first that suits a kind of resource gives it its contents. */
// clang-format off
const operation operations[] = {
    {"draw to it", USE(COLOR_TARGET), COLORS | ON_COLOR_SAMPLES, GRAPHICS, COMMAND_RENDER, STATE(RENDER_TARGET)},
    {"write depth", USE(DEPTH_TARGET), DEPTHS, GRAPHICS, COMMAND_RENDER, STATE(DEPTH_WRITE)},
    {"copy to it", USE(COPY_TO), STORAGE, COPY, COMMAND_COPY, STATE(COPY_DEST)},
    {"copy to depth", USE(COPY_TO), ON_DEPTH | ON_SAMPLED_DEPTH, GRAPHICS, COMMAND_COPY, STATE(COPY_DEST)},
    {"build it", USE(STRUCTURE_WRITE), ON_STRUCTURE, COMPUTE, COMMAND_BUILD, RTAS, BUILD, STRUCTURE_WRITE, true},

    {"copy from it", USE(COPY_FROM), STORAGE, COPY, COMMAND_COPY, STATE(COPY_SOURCE)},
    {"copy from depth", USE(COPY_FROM), ON_DEPTH | ON_SAMPLED_DEPTH, GRAPHICS, COMMAND_COPY, STATE(COPY_SOURCE)},
    {"clear as a transfer", USE(COPY_TO), ON_BUFFER | ON_COLOR, COMPUTE, COMMAND_CLEAR},
    {"clear as storage", USE(SHADER_WRITE), STORAGE, COMPUTE, COMMAND_NONE, UAV, SYNC(CLEAR_UNORDERED_ACCESS_VIEW)},
    {"test depth", USE(DEPTH_READ), DEPTHS, GRAPHICS, COMMAND_RENDER, STATE(DEPTH_READ)},
    {"resolve from it", USE(RESOLVE_FROM), ON_COLOR_SAMPLES, GRAPHICS, COMMAND_RESOLVE, STATE(RESOLVE_SOURCE)},
    {"resolve to it", USE(RESOLVE_TO), COLORS, GRAPHICS, COMMAND_RESOLVE, STATE(RESOLVE_DEST)},
    {"resolve from depth", USE(RESOLVE_FROM), ON_DEPTH_SAMPLES, GRAPHICS, COMMAND_NONE, STATE(RESOLVE_SOURCE)},
    {"resolve to depth", USE(RESOLVE_TO), ON_DEPTH, GRAPHICS, COMMAND_NONE, STATE(RESOLVE_DEST)},
    {"resolve colour in a pass", USE(COLOR_TARGET), ON_COLOR | ON_COLOR_SAMPLES, GRAPHICS, COMMAND_RENDER_AND_RESOLVE},
    {"resolve depth in a pass", USE(DEPTH_TARGET), DEPTHS, GRAPHICS, COMMAND_RENDER_AND_RESOLVE},

    {"read in a vertex shader", USE(NON_PIXEL_READ), ON_BUFFER | TEXTURES, GRAPHICS, COMMAND_VERTEX_SHADER, SRV, SYNC(VERTEX_SHADING)},
    {"read in a pixel shader", USE(PIXEL_READ), ON_BUFFER | TEXTURES, GRAPHICS, COMMAND_PIXEL_SHADER, STATE(PIXEL_SHADER_RESOURCE)},
    {"read in a compute shader", USE(NON_PIXEL_READ), ON_BUFFER | TEXTURES, COMPUTE, COMMAND_COMPUTE_SHADER, SRV, SYNC(COMPUTE_SHADING)},
    {"read in a ray shader", USE(NON_PIXEL_READ), ON_BUFFER | ON_COLOR, COMPUTE, COMMAND_RAY_SHADER, SRV, SYNC(RAYTRACING), 0, true},
    {"write in a pixel shader", USE(SHADER_WRITE), STORAGE, GRAPHICS, COMMAND_PIXEL_SHADER, UAV, SYNC(PIXEL_SHADING)},
    {"write in a compute shader", USE(SHADER_WRITE), STORAGE, COMPUTE, COMMAND_COMPUTE_SHADER, UAV, SYNC(COMPUTE_SHADING)},
    {"write in a ray shader", USE(SHADER_WRITE), ON_BUFFER | ON_COLOR, COMPUTE, COMMAND_RAY_SHADER, UAV, SYNC(RAYTRACING), 0, true},
    {"write a buffer as anything", USE(GENERAL), ON_BUFFER, COMPUTE, COMMAND_COMPUTE_SHADER, UAV, SYNC(COMPUTE_SHADING)},
    {"write a texture as anything", USE(GENERAL), ON_COLOR, COMPUTE, COMMAND_COMPUTE_SHADER},

    {"take vertices", USE(VERTEX), ON_BUFFER, GRAPHICS, COMMAND_DRAW, CBV, SYNC(VERTEX_SHADING), ACCESS(VERTEX_BUFFER)},
    {"take indices", USE(INDEX), ON_BUFFER, GRAPHICS, COMMAND_DRAW_INDEXED, STATE(INDEX_BUFFER)},
    {"take arguments", USE(INDIRECT), ON_BUFFER, COMPUTE, COMMAND_DISPATCH_INDIRECT, STATE(INDIRECT_ARGUMENT)},
    {"take pixel constants", USE(CONSTANT), ON_BUFFER, GRAPHICS, COMMAND_PIXEL_SHADER, CBV, SYNC(PIXEL_SHADING), ACCESS(CONSTANT_BUFFER)},
    {"take compute constants", USE(CONSTANT), ON_BUFFER, COMPUTE, COMMAND_COMPUTE_SHADER, CBV, SYNC(COMPUTE_SHADING), ACCESS(CONSTANT_BUFFER)},
    {"take ray constants", USE(CONSTANT), ON_BUFFER, GRAPHICS, COMMAND_RAY_SHADER, CBV, SYNC(RAYTRACING) | SYNC(COMPUTE_SHADING), ACCESS(CONSTANT_BUFFER), true},
    {"read on the CPU", USE(HOST_READ), ON_BUFFER, COPY, COMMAND_NONE},

    {"build from it", USE(BUILD_INPUT), ON_BUFFER, COMPUTE, COMMAND_BUILD, SRV, BUILD, 0, true},
    {"build in it", USE(SCRATCH), ON_BUFFER, COMPUTE, COMMAND_BUILD, UAV, BUILD | SYNC(COMPUTE_SHADING), 0, true},
    {"emit a size to it", USE(SHADER_WRITE), ON_BUFFER, COMPUTE, COMMAND_NONE, UAV, EMIT, 0, true},
    {"clone it", USE(STRUCTURE_READ), ON_STRUCTURE, COMPUTE, COMMAND_COPY, RTAS, SYNC(COPY_RAYTRACING_ACCELERATION_STRUCTURE), 0, true},
    {"trace it", USE(STRUCTURE_READ), ON_STRUCTURE, COMPUTE, COMMAND_NONE, RTAS, SYNC(RAYTRACING), 0, true},
    {"emit its size", USE(STRUCTURE_READ), ON_STRUCTURE, COMPUTE, COMMAND_NONE, RTAS, EMIT, 0, true},
};
// clang-format on

const uint32_t operation_count = COUNT_OF(operations);

static void record_on_the_fake(engine_list *list, const operation *what, const operand *on) {
    berth_manager *gpu = target_fixture()->gpu;
    berth_buffer_info range = {0};
    berth_buffer buffer = on->named.buffer;
    if (on->named.structure.id) {
        OK(berth_acceleration_get(gpu, on->named.structure, &range));
        buffer = berth_pool_buffer(gpu, WHERE(gpu, on->named.structure).pool);
    }
    void *native = buffer.id ? berth_d3d12_buffer(gpu, buffer) : berth_d3d12_texture(gpu, on->named.texture);
    fake_record_access(
        list->native, (fake_access){native, what->state, what->sync, what->access, .offset = range.offset, range.size});
}

void operation_record(engine_list *list, berth_recorder recorder, const operation *what, const operand *on) {
    berth_manager *gpu = target_fixture()->gpu;
    berth_use_desc use = on->named;
    use.use = what->use;
    if (target_fixture()->backend == FIXTURE_BACKEND_VULKAN)
        operation_record_vulkan(list, recorder, what, on);
    else if (target_fixture()->backend == FIXTURE_BACKEND_SIM && what->use != BERTH_USE_HOST_READ)
        OK(berth_sim_record_uses(gpu, &list->work, &use, 1));
    else if (target_is_faked() && what->state)
        record_on_the_fake(list, what, on);
}
