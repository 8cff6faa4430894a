/* An engine would recover from a failed call. This program stops; Berth has logged the cause by then. */
#ifndef WORLD_MUST_H
#define WORLD_MUST_H

#include <berth/berth.h>
#include <berth/vulkan.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/problem.h"

static inline void must(berth_status status) {
    if (status == BERTH_OK)
        return;
    fprintf(stderr, "berth: cannot go on: %s\n", berth_status_text(status));
    exit(EXIT_FELL_SHORT);
}

static inline void must_vk(VkResult result) {
    if (result == VK_SUCCESS)
        return;
    fprintf(stderr, "berth: cannot go on: a Vulkan call gave VkResult %d\n", result);
    exit(EXIT_FELL_SHORT);
}

#endif
