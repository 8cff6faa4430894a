// Compiles VMA in its own file and with the same flags as Berth, so that neither library is inlined into the timed
// loops.
#define VMA_IMPLEMENTATION
#include "peer.h"
