/* What the current validation layer says of correct plain Vulkan. backend/vulkan_families_layer_test.c has that code.
 */
#ifndef BERTH_TESTS_FALSE_ALARMS_H
#define BERTH_TESTS_FALSE_ALARMS_H

#include "device/vulkan_context.h"

/* The layer misplaces the texels of a compressed image, and so takes copies to different mips, layers or blocks for
 * overlapping. Its message names no format, so a test may ignore it only while it uploads compressed textures. */
bool is_overlap_of_texture_uploads(const VkDebugUtilsMessengerCallbackDataEXT *message);

#endif
