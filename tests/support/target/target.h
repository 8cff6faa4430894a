/* Opens the device that the conformance suite runs on, with validation on. */
#ifndef BERTH_TESTS_TARGET_H
#define BERTH_TESTS_TARGET_H

#include "device/fixture.h"
#include "support/harness/test.h"

/* Chooses the target. `name` is a back end, a built-in device to simulate, "fake-" and a profile of the Direct3D 12
 * fake, or "vulkan-" and a built-in device or layout file for the Vulkan shim to present. "vulkan-no-sync2" is Vulkan
 * without synchronization2 */
void target_choose(const char *name);
/* Returns the options of the Vulkan device. A test may change them before target_open. */
vulkan_options *target_vulkan_options(void);
/* From the next target_open on, a simulated device has the sizes and alignments of that seed. Other targets ignore the
 * seed. */
void target_vary_sizes(uint64_t seed);
bool target_is_shimmed(void);
bool target_is_faked(void);

/* Neither libvkd3d 1.2 nor Wine 8 copies a stencil plane. BERTH_TEST_STENCIL in the environment says that the
 * Direct3D 12 runtime does. */
bool target_copies_stencil(void);

berth_manager *target_open(berth_config config);
const device_fixture *target_fixture(void);
/* Creates one more manager on the device that is open. */
berth_status target_create(berth_config config, berth_manager **gpu);
/* target_close and target_abandon close the target, and expect no validation message. target_close also expects that
 * nothing leaked. */
void target_close(void);
void target_abandon(void);

#endif
