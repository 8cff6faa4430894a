#include <berth/sim.h>

#include "formats/layout.h"
#include "fuzz.h"

/* What is read has to make a device that works, or be refused. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    problem why = {0};
    berth_device_info device;
    berth_manager *gpu;
    if (!layout_load(path_to(data, size), &device, &why)) {
        demand(*why.text);
    } else if (berth_sim_create(&(berth_sim_desc){&device}, &gpu) == BERTH_OK) {
        for (berth_intent intent = 0; intent < BERTH_INTENT_COUNT; intent++)
            berth_buffer_create(gpu, &(berth_buffer_desc){1000, .memory.intent = intent}, &(berth_buffer){0});
        demand(berth_validate(gpu));
        berth_destroy(gpu);
    }
    return 0;
}
