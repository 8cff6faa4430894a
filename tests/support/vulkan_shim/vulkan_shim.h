/* The shim wraps a Vulkan device to show what neither lavapipe nor the validation layer can: a real memory layout, work
 * that runs as late as it may, and the hazard checker. It lies above the layer, which lies above the queue families of
 * tests/driver. It serves one device at a time, from any thread. The family of each queue is its berth_queue. */
#ifndef BERTH_TESTS_VULKAN_SHIM_H
#define BERTH_TESTS_VULKAN_SHIM_H

#include "support/hazards/hazards.h"

typedef struct vulkan_shim_settings {
    uint32_t advance_every; /* every nth poll acts as a wait; with 0, polls run nothing */
    bool drop_waits;        /* submissions lose their semaphore waits, to show that a test would notice */
    bool quiet;             /* violations are counted, but not printed */
} vulkan_shim_settings;

typedef struct vulkan_shim_counts {
    uint64_t violations;
    uint64_t of_kind[VIOLATION_COUNT];
    uint64_t barrier_calls; /* a split barrier counts once, where it is set */
    uint64_t barriers;
    uint64_t split_barrier_calls;
    uint64_t submissions[BERTH_QUEUE_COUNT]; /* each VkSubmitInfo is one */
    uint64_t flushes;
    uint64_t invalidates;
    uint64_t held;     /* submissions that have not run yet */
    uint64_t accesses; /* the accesses that the checker still remembers */
    char last_violation[512];
} vulkan_shim_counts;

/* Replaces the entry point of a device that has no objects yet. The settings and counts start at zero. vkDestroyDevice,
 * through that entry point, detaches the shim. */
void vulkan_shim_attach(berth_vulkan_desc *desc, const berth_device_info *layout);
void vulkan_shim_set(vulkan_shim_settings settings);
/* Returns the counts, which can still be read once the device is destroyed. */
vulkan_shim_counts vulkan_shim_counts_get(void);
/* Clears the violations, for a test that meant to cause them. */
void vulkan_shim_clear_violations(void);

/* What a draw or a dispatch would do to a buffer or an image. */
typedef struct vulkan_shim_access {
    VkPipelineStageFlags2 stages;
    VkAccessFlags2 accesses;
    VkBuffer buffer;
    uint64_t offset;
    uint64_t size; /* 0 reaches to the end of the buffer */
    VkImage image;
    VkImageLayout layout;
    VkImageSubresourceRange subresources; /* a zero mask is all aspects; a zero count reaches to the end */
} vulkan_shim_access;

/* Records the access for the checker alone. The validation layer does not see it, and no byte changes. */
void vulkan_shim_pretend(VkCommandBuffer commands, vulkan_shim_access access);

#endif
