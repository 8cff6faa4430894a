/* Looks up the device functions that the layer intercepts. */
#ifndef BERTH_TOOLS_LAYER_HOOKS_H
#define BERTH_TOOLS_LAYER_HOOKS_H

#include "layer/chain.h"

/* Returns null if the layer does not intercept that function. */
PFN_vkVoidFunction hooks_find(const char *name);

#endif
