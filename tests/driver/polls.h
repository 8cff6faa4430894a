/* Hides finished work from polls until the host has blocked for it. Lavapipe finishes work almost at once. A poll that
 * saw this would make the validation layer forget the accesses that a missing wait would race with. */
#ifndef BERTH_TESTS_DRIVER_POLLS_H
#define BERTH_TESTS_DRIVER_POLLS_H

#include <stdbool.h>

#include <vulkan/vulkan.h>

void polls_note_reached(VkSemaphore semaphore, uint64_t value);
bool polls_may_see(VkSemaphore semaphore, uint64_t value);
void polls_forget(VkSemaphore semaphore);

#endif
