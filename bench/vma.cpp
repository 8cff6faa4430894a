// The peer, compiled apart and with the same flags as Berth, so that neither is inlined into the timed loops.
#define VMA_IMPLEMENTATION
#include "peer.h"
