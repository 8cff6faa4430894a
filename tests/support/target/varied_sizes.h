/* Describes a simulated device whose sizes and alignments depend on a seed. */
#ifndef BERTH_TESTS_VARIED_SIZES_H
#define BERTH_TESTS_VARIED_SIZES_H

#include <berth/sim.h>

/* Changes `device`, and returns a description of it that lacks only a config. Even seeds take each berth_sim_driver in
 * turn. Odd seeds give each texture shape its own padding and, on Vulkan, an alignment from 64 B to 512 KiB that its
 * size is no multiple of. Storage and constant offsets align to as little as 4 bytes on Vulkan.
 *
 * The seed is kept in a global, so close the last such manager before the next call. */
berth_sim_desc varied_sizes(berth_device_info *device, uint64_t seed);

#endif
