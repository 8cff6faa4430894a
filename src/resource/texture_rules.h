#ifndef BERTH_RESOURCE_TEXTURE_RULES_H
#define BERTH_RESOURCE_TEXTURE_RULES_H

#include "memory/context/context.h"

/* Whether it has one for this manager's API, on a back end that reads it. */
static inline bool has_native_desc(const berth_manager *gpu, const berth_texture_desc *desc) {
    return gpu->device.driver->ops->adopt_native_shape &&
           (info_of(gpu)->api == BERTH_API_VULKAN ? desc->native.vulkan : desc->native.d3d12);
}

/* Copies `given` with its defaults filled in, and refuses what either API would. */
berth_status berth__texture_settle(const berth_manager *gpu, const berth_texture_desc *given, berth_texture_desc *desc);

#endif
