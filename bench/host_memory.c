/* Measures the host memory that each live raw allocation costs, once churn has fragmented the blocks. */
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#include "bench.h"

static size_t heap_in_use(void) {
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

static double bytes_per_allocation(const contender *side, uint32_t live) {
    uint64_t seed = 0;
    step *steps = allocate_or_exit(3ULL * live, sizeof *steps);
    for (uint32_t index = 0; index < 3 * live; index++) {
        steps[index].slot = index < live ? index : (uint32_t)(draw(&seed) % live);
        steps[index].size = draw_size(&seed, false);
    }
    size_t before = heap_in_use();
    void *state = side->open(steps, live);
    side->run(state, steps + live, 2 * live);
    /* Each side keeps one 8-byte handle a slot, which is the engine's cost and not the allocator's. */
    double bytes = (double)(heap_in_use() - before) / live - 8;
    side->close(state);
    free(steps);
    return bytes;
}

void measure_host_memory(uint32_t max_live, cJSON *list) {
    if (!list)
        printf("\n%-34s %8s %8s\n", "host bytes per live raw allocation", "Berth", "VMA");
    for (uint32_t live = 10000; live <= max_live; live *= 10) {
        double bytes = bytes_per_allocation(&our_million_side, live);
        double peer_bytes = bytes_per_allocation(&vma_million_side, live);
        if (!list) {
            printf("%-34u %8.1f %8.1f\n", live, bytes, peer_bytes);
            continue;
        }
        cJSON *entry = json_append_object(list);
        json_add_count(entry, "live", live);
        cJSON_AddNumberToObject(entry, "bytes", bytes);
        cJSON_AddNumberToObject(entry, "peer_bytes", peer_bytes);
    }
}
