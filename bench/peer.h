/* Includes VMA, the allocator that the benchmark compares Berth with. */
#ifndef BERTH_BENCH_PEER_H
#define BERTH_BENCH_PEER_H

#define VMA_STATIC_VULKAN_FUNCTIONS 0
#define VMA_DYNAMIC_VULKAN_FUNCTIONS 1
#include <vk_mem_alloc.h>

#endif
