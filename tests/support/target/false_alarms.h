/* Recognises the messages that the current validation layer gives for correct Vulkan code.
 * backend/vulkan_families_layer_test.c has that code. */
#ifndef BERTH_TESTS_FALSE_ALARMS_H
#define BERTH_TESTS_FALSE_ALARMS_H

#include "device/vulkan_context.h"

/* The layer misplaces the texels of a compressed image, and so reports that copies to different mips, layers or blocks
 * overlap. Its message names no format, so a test may ignore it only while it uploads compressed textures. */
bool is_overlap_of_texture_uploads(const VkDebugUtilsMessengerCallbackDataEXT *message);

#endif
