/* A first program, which is both C11 and C++17. */
#ifdef AMALGAMATED
#include "berth.h"
#else
#include <berth/berth.h>
#include <berth/sim.h>
#endif

#include <stdio.h>
#include <string.h>

int main(void) {
    /* Static, since the two languages share no other way to zero a struct without a warning. */
    static berth_sim_desc sim;
    static berth_buffer_desc desc;
    const char written[] = "there and back";
    char returned[sizeof written] = "";
    desc.size = sizeof written;
    desc.usage = BERTH_BUFFER_VERTEX;

    berth_manager *gpu;
    berth_buffer buffer;
    if (berth_sim_create(&sim, &gpu) != BERTH_OK)
        return 1;
    bool intact = berth_buffer_create(gpu, &desc, &buffer) == BERTH_OK &&
                  berth_buffer_write(gpu, buffer, 0, written, sizeof written) == BERTH_OK &&
                  berth_buffer_read(gpu, buffer, 0, returned, sizeof returned) == BERTH_OK &&
                  memcmp(written, returned, sizeof written) == 0;
    berth_destroy(gpu);
    puts(intact ? "intact" : "damaged");
    return !intact;
}
