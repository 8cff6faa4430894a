/* The device functions that the layer stands in for. */
#ifndef BERTH_TOOLS_LAYER_HOOKS_H
#define BERTH_TOOLS_LAYER_HOOKS_H

#include "layer/chain.h"

/* Null if the layer leaves that function alone. */
PFN_vkVoidFunction hooks_find(const char *name);

#endif
