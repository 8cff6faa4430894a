/* The built-in devices: each is typical of its class, and none is a particular product. */
#include <berth/sim.h>

#include <stdio.h>
#include <string.h>

#include "base/compiler.h"
#include "device/d3d12_rules.h"

#define LOCAL BERTH_TYPE_DEVICE_LOCAL
#define COHERENT (BERTH_TYPE_HOST_VISIBLE | BERTH_TYPE_HOST_COHERENT)
#define CACHED BERTH_TYPE_HOST_CACHED

typedef struct vulkan_profile {
    char name[16];
    uint32_t granularity;
    uint32_t atom_size;
    uint32_t heap_count;
    uint32_t type_count;
    berth_heap_info heaps[3];
    berth_type_info types[4];
    bool tiles;
} vulkan_profile;

typedef struct d3d12_profile {
    char name[16];
    d3d12_traits traits;
} d3d12_profile;

// clang-format off
static const vulkan_profile vulkan_profiles[] = {
    {"discrete", 1024, 64, 3, 4, {{BERTH_GIB(8), true}, {BERTH_GIB(16), false}, {BERTH_MIB(256), true}},
     {{0, LOCAL}, {1, COHERENT}, {1, COHERENT | CACHED}, {2, LOCAL | COHERENT}}, true},
    {"rebar", 1, 128, 2, 4, {{BERTH_GIB(24), true}, {BERTH_GIB(32), false}},
     {{0, LOCAL}, {1, COHERENT}, {1, COHERENT | CACHED}, {0, LOCAL | COHERENT}}, true},
    {"integrated", 1, 64, 1, 3, {{BERTH_GIB(8), true}},
     {{0, LOCAL}, {0, LOCAL | COHERENT}, {0, LOCAL | COHERENT | CACHED}}, true},
    {"mobile", 4096, 256, 1, 3, {{BERTH_GIB(4), true}},
     {{0, LOCAL | COHERENT}, {0, LOCAL | BERTH_TYPE_HOST_VISIBLE | CACHED}, {0, LOCAL | BERTH_TYPE_LAZY}}, false},
};

static const d3d12_profile d3d12_profiles[] = {
    {"d3d12-tier1", {.heap_tier = 1, .local_size = BERTH_GIB(4), .non_local_size = BERTH_GIB(8)}},
    {"d3d12-tier2", {.heap_tier = 2, .local_size = BERTH_GIB(8), .non_local_size = BERTH_GIB(16), .tiled_tier = 2}},
    {"d3d12-rebar", {.heap_tier = 2, .gpu_upload = true, .tight_alignment = true, .local_size = BERTH_GIB(24),
                     .non_local_size = BERTH_GIB(32), .ray_tracing = true, .tiled_tier = 4}},
    {"d3d12-uma", {.heap_tier = 2, .uma = true, .cache_coherent_uma = true, .local_size = BERTH_GIB(8),
                   .tiled_tier = 3}},
};
// clang-format on

const char *berth_sim_device_name(uint32_t index) {
    if (index < COUNT_OF(vulkan_profiles))
        return vulkan_profiles[index].name;
    index -= (uint32_t)COUNT_OF(vulkan_profiles);
    return index < COUNT_OF(d3d12_profiles) ? d3d12_profiles[index].name : NULL;
}

static void describe_vulkan(const vulkan_profile *profile, berth_device_info *device) {
    *device = (berth_device_info){.heap_count = profile->heap_count,
                                  .type_count = profile->type_count,
                                  .granularity = profile->granularity,
                                  .atom_size = profile->atom_size,
                                  .storage_alignment = 16,
                                  .scratch_alignment = 128,
                                  .device_address = true,
                                  .acceleration_structures = true,
                                  .tiles = profile->tiles};
    memcpy(device->heaps, profile->heaps, sizeof profile->heaps);
    memcpy(device->types, profile->types, sizeof profile->types);
}

bool berth_sim_device_get(const char *name, berth_device_info *device) {
    for (uint32_t index = 0; name && device && berth_sim_device_name(index); index++) {
        if (strcmp(name, berth_sim_device_name(index)) != 0)
            continue;
        if (index < COUNT_OF(vulkan_profiles))
            describe_vulkan(&vulkan_profiles[index], device);
        else
            berth__d3d12_describe_device(&d3d12_profiles[index - COUNT_OF(vulkan_profiles)].traits, device);
        snprintf(device->name, sizeof device->name, "%s", berth_sim_device_name(index));
        return true;
    }
    return false;
}
