/* Lavapipe ends its work almost at once. A poll then tells the validation layer so, and the layer forgets the accesses
 * that a missing wait would race with. This remembers what the host has blocked for, so that polls can deny the rest.
 */
#ifndef BERTH_TESTS_DRIVER_POLLS_H
#define BERTH_TESTS_DRIVER_POLLS_H

#include <stdbool.h>

#include <vulkan/vulkan.h>

void polls_note_reached(VkSemaphore semaphore, uint64_t value);
bool polls_may_see(VkSemaphore semaphore, uint64_t value);
void polls_forget(VkSemaphore semaphore);

#endif
