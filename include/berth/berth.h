/* All of Berth that is the same on every API. Add <berth/vulkan.h> or <berth/d3d12.h> to create a manager. */
#ifndef BERTH_BERTH_H
#define BERTH_BERTH_H

#include <berth/acceleration.h>
#include <berth/barrier.h>
#include <berth/base.h>
#include <berth/blocks.h>
#include <berth/descriptor.h>
#include <berth/device.h>
#include <berth/format.h>
#include <berth/frame.h>
#include <berth/inspect.h>
#include <berth/linear.h>
#include <berth/memory.h>
#include <berth/offset.h>
#include <berth/pack.h>
#include <berth/pool.h>
#include <berth/pressure.h>
#include <berth/resource.h>
#include <berth/ring.h>
#include <berth/sim.h>
#include <berth/stream.h>
#include <berth/tile.h>
#include <berth/tlsf.h>
#include <berth/transfer.h>
#include <berth/transient.h>

#endif
