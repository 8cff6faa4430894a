/* Derives a simulated device's sizes and alignments from a seed. */
#include "support/target/varied_sizes.h"

#include "support/harness/test.h"

static struct {
    uint64_t seed;
    berth_api api;
    uint32_t buffer_alignment;
} chosen;

/* Textures of one shape have the same needs, as on a real driver. */
static uint64_t seed_of_shape(const berth_texture_shape *shape) {
    const uint32_t fields[] = {shape->format, shape->width, shape->height, shape->depth, shape->layers, shape->mips};
    uint64_t seed = chosen.seed;
    for (size_t index = 0; index < COUNT_OF(fields); index++)
        seed = scramble(seed + fields[index]);
    return seed;
}

static void vary_needs(void *user, const berth_texture_shape *texture, berth_needs *needs) {
    (void)user;
    if (!texture) {
        /* An alignment of 256 is kept, because it may be for an acceleration structure. */
        if (chosen.api == BERTH_API_VULKAN && needs->alignment < 256)
            needs->alignment = chosen.buffer_alignment;
        return;
    }
    if (!(chosen.seed & 1))
        return;
    uint64_t seed = seed_of_shape(texture);
    needs->size += 4 * random_below(&seed, needs->size / 16 + 16);
    needs->prefers_dedicated = false;
    if (chosen.api == BERTH_API_VULKAN)
        needs->alignment = 64ULL << random_below(&seed, 14);
    else
        needs->size = round_up(needs->size, min_u64(needs->alignment, BERTH_KIB(64)));
}

berth_sim_desc varied_sizes(berth_device_info *device, uint64_t seed) {
    static const uint32_t offset_alignments[] = {4, 4, 16, 64};
    berth_sim_driver driver = seed & 1 ? BERTH_SIM_DRIVER_TYPICAL : seed / 2 % BERTH_SIM_DRIVER_COUNT;
    chosen.seed = seed;
    chosen.api = device->api;
    if (device->api == BERTH_API_VULKAN) {
        device->storage_alignment = offset_alignments[random_below(&seed, COUNT_OF(offset_alignments))];
        device->constant_alignment = offset_alignments[random_below(&seed, COUNT_OF(offset_alignments))];
        chosen.buffer_alignment = device->storage_alignment;
    }
    return (berth_sim_desc){.device = device, .adjust_needs = vary_needs, .driver = driver};
}
