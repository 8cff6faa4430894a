/* The predefined sets of pool descriptions that an engine can start from. */
#include <berth/pool.h>

#include <string.h>

#define GEOMETRY (BERTH_BUFFER_VERTEX | BERTH_BUFFER_INDEX | BERTH_BUFFER_SHADER_READ)
#define SHADER_DATA (BERTH_BUFFER_SHADER_READ | BERTH_BUFFER_SHADER_WRITE | BERTH_BUFFER_INDIRECT)

// clang-format off
void berth_pools_sectioned(berth_pool_desc descs[BERTH_SECTIONED_COUNT]) {
    const berth_pool_desc layout[BERTH_SECTIONED_COUNT] = {
        {"upload", BERTH_INTENT_UPLOAD, BERTH_STRATEGY_RING, BERTH_MIB(64),
         .buffer_usage = GEOMETRY | BERTH_BUFFER_CONSTANT},
        {"persistent upload", BERTH_INTENT_UPLOAD, BERTH_STRATEGY_TLSF, BERTH_MIB(64),
         .buffer_usage = GEOMETRY | BERTH_BUFFER_CONSTANT},
        {"constants", BERTH_INTENT_DEVICE_UPLOAD, BERTH_STRATEGY_BLOCK, BERTH_MIB(64), .block_size = 256,
         .buffer_usage = BERTH_BUFFER_CONSTANT},
        {"transient", BERTH_INTENT_DEVICE, BERTH_STRATEGY_RING, .size = BERTH_MIB(64)},
        {"mesh", BERTH_INTENT_DEVICE, BERTH_STRATEGY_BLOCK, BERTH_MIB(256), .block_size = 128,
         .holds = BERTH_HOLDS_BUFFERS, .buffer_usage = GEOMETRY},
        {"render targets", BERTH_INTENT_DEVICE, BERTH_STRATEGY_RING, BERTH_MIB(128), .holds = BERTH_HOLDS_TARGETS},
        {"textures", BERTH_INTENT_DEVICE, BERTH_STRATEGY_TLSF, BERTH_MIB(640), .holds = BERTH_HOLDS_TEXTURES},
        {"persistent", BERTH_INTENT_DEVICE, BERTH_STRATEGY_LINEAR, .size = BERTH_MIB(256)},
    };
    if (descs)
        memcpy(descs, layout, sizeof layout);
}

void berth_pools_gpu_driven(berth_pool_desc descs[BERTH_GPU_DRIVEN_COUNT]) {
    const berth_pool_desc layout[BERTH_GPU_DRIVEN_COUNT] = {
        {"geometry", .size = BERTH_MIB(256), .holds = BERTH_HOLDS_BUFFERS, .buffer_usage = GEOMETRY},
        {"textures", .size = BERTH_MIB(640), .holds = BERTH_HOLDS_TEXTURES},
        {"scene", .size = BERTH_MIB(64), .holds = BERTH_HOLDS_BUFFERS, .buffer_usage = SHADER_DATA},
        {"render graph", .size = BERTH_MIB(256)},
        {"persistent", .size = BERTH_MIB(128)},
        {"uniforms", BERTH_INTENT_DEVICE_UPLOAD, BERTH_STRATEGY_LINEAR, BERTH_MIB(16),
         .buffer_usage = BERTH_BUFFER_CONSTANT | BERTH_BUFFER_SHADER_READ},
    };
    if (descs)
        memcpy(descs, layout, sizeof layout);
}
// clang-format on
