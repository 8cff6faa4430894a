/* Holds the limits and features that a test has asked the test driver to lack. tests/support/target/test_driver.h lists
 * the settings. */
#ifndef BERTH_TESTS_DRIVER_SETTINGS_H
#define BERTH_TESTS_DRIVER_SETTINGS_H

#include <stdbool.h>

#include <vulkan/vulkan.h>

/* Reads BERTH_TEST_DRIVER from the environment. Returns false, with a message, for a word that it does not know. */
bool settings_read(void);
/* Returns `otherwise` if no word has this name. */
uint32_t settings_value(const char *name, uint32_t otherwise);

/* Each function applies the settings to a structure and its chain, after the real driver has filled them. */
void settings_lower_limits(VkPhysicalDeviceLimits *limits, void *chain);
void settings_drop_features(VkPhysicalDeviceFeatures *features, void *chain);

#endif
