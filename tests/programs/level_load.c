#include <berth/berth.h>

#include "check.h"

static bool count_text(void *total, const char *text, size_t size) {
    *(size_t *)total += size;
    return text != NULL;
}

int main(void) {
    berth_device_info device;
    berth_manager *gpu;
    CHECK(berth_sim_device_get("d3d12-tier1", &device));
    MUST(berth_sim_create(&(berth_sim_desc){.device = &device}, &gpu));

    const float corners[9] = {0, 0, 0, 1, 0, 0, 0, 1, 0};
    berth_pool geometry;
    berth_buffer mesh;
    berth_buffer_info info;
    MUST(berth_pool_create(
        gpu, &(berth_pool_desc){.name = "geometry", .size = BERTH_MIB(1), .buffer_usage = BERTH_BUFFER_VERTEX},
        &geometry));
    MUST(berth_slice_create(gpu, &(berth_slice_desc){.pool = geometry, .stride = 12, .count = 3, .data = corners},
                            &mesh));
    MUST(berth_pool_grow(gpu, geometry, BERTH_MIB(2)));
    MUST(berth_buffer_get(gpu, mesh, &info));
    CHECK(info.size == sizeof corners && info.offset == info.first_element * 12);

    const uint32_t texels[4] = {1, 2, 3, 4};
    berth_texture rock;
    berth_texture_desc desc = {.shape = {.format = BERTH_FORMAT_R8G8B8A8_UNORM, .width = 2, .height = 2},
                               .name = "rock",
                               .data = texels,
                               .data_size = sizeof texels};
    MUST(berth_texture_create(gpu, &desc, &rock));
    MUST(berth_upload(gpu, &(berth_transfer_desc){.texture = rock, .region = {.x = 1, .y = 1}, .size = 4},
                      &(uint32_t){9}, NULL));

    uint32_t seen[4];
    float read[9];
    berth_ticket ticket;
    MUST(berth_readback(gpu, &(berth_transfer_desc){.texture = rock, .size = sizeof seen}, seen, &ticket));
    MUST(berth_ticket_wait(gpu, ticket, BERTH_FOREVER));
    MUST(berth_buffer_read(gpu, mesh, 0, read, sizeof read));
    CHECK(seen[0] == 1 && seen[3] == 9 && read[3] == 1);

    berth_snapshot *snapshot;
    size_t dumped = 0;
    MUST(berth_snapshot_create(gpu, &snapshot));
    CHECK(berth_snapshot_dump(snapshot, (berth_writer){.write = count_text, .user = &dumped}) && dumped);
    CHECK(snapshot->pool_count == 2 && !strcmp(snapshot->pools[1].name, "geometry"));
    berth_snapshot_destroy(snapshot);

    MUST(berth_texture_destroy(gpu, rock));
    CHECK(berth_texture_destroy(gpu, rock) == BERTH_ERROR_INVALID_HANDLE);
    MUST(berth_pool_destroy(gpu, geometry));
    berth_destroy(gpu);
    return 0;
}
