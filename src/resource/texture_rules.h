/* Checks a texture's description, and fills in its defaults. */
#ifndef BERTH_RESOURCE_TEXTURE_RULES_H
#define BERTH_RESOURCE_TEXTURE_RULES_H

#include "memory/context/context.h"

/* Whether `desc` has a native description for this manager's API, and the back end can read it. */
static inline bool has_native_desc(const berth_manager *gpu, const berth_texture_desc *desc) {
    return gpu->device.driver->ops->adopt_native_shape &&
           (info_of(gpu)->api == BERTH_API_VULKAN ? desc->native.vulkan : desc->native.d3d12);
}

/* Copies `given` to `desc` with its defaults filled in. Refuses, with a message, a description that breaks the rules of
 * either API. */
berth_status berth__texture_check(const berth_manager *gpu, const berth_texture_desc *given, berth_texture_desc *desc);

#endif
