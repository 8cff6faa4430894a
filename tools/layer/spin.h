/* Implements a spin lock for rare, short work. It needs no initialisation, because a layer has no safe moment for
 * that. */
#ifndef BERTH_TOOLS_LAYER_SPIN_H
#define BERTH_TOOLS_LAYER_SPIN_H

#include "base/platform.h"

static inline void spin_acquire(shared_u32 *held) {
    while (!replace_u32(held, 0, 1))
        berth__thread_pause();
}

static inline void spin_release(shared_u32 *held) {
    store_u32(held, 0);
}

#endif
