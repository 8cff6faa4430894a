/* Creates a headless Vulkan 1.3 device with the features that Berth advises. An engine has its own code for this. */
#ifndef WORLD_DEVICE_H
#define WORLD_DEVICE_H

#include <berth/vulkan.h>
#include <stdatomic.h>

typedef struct vulkan_device {
    berth_vulkan_desc desc; /* ready for berth_vulkan_create */
    VkDebugUtilsMessengerEXT messenger;
    atomic_uint validation_messages;
} vulkan_device;

/* Creates the instance and the device, or prints why it cannot. `self` must not move afterwards. Call device_destroy
 * even after a failure. */
bool device_create(vulkan_device *self, bool validate);
void device_destroy(vulkan_device *self);

#endif
