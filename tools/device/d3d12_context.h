/* Creates a Direct3D 12 device and its direct, compute and copy queues. The runtime is loaded on demand: d3d12.dll on
 * Windows, and vkd3d elsewhere. */
#ifndef BERTH_TOOLS_DEVICE_D3D12_CONTEXT_H
#define BERTH_TOOLS_DEVICE_D3D12_CONTEXT_H

#include <berth/d3d12.h>

#include "cli/problem.h"

/* Creates the device. `validate` turns on the debug layer, where the runtime has one. Close the context even after a
 * failure. */
bool d3d12_context_open(berth_d3d12_desc *context, bool validate, problem *why);
/* Releases the device and its queues. Returns the number of debug-layer errors plus the number of leaked references. */
uint64_t d3d12_context_close(berth_d3d12_desc *context);

#endif
