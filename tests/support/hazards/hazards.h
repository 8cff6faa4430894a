/* Finds the hazards that the validation layer cannot see: those of shaders that index their views, those between an
 * image and what aliases it, and the use of an exclusive resource by a family that does not own it. Since any access
 * may be one half of such a hazard, it follows all work, fed to it in an order that the semaphores allow. It shares no
 * code with the barriers that it judges, calls no driver and takes no lock. Queue n is the one queue of family n. */
#ifndef BERTH_TESTS_HAZARDS_H
#define BERTH_TESTS_HAZARDS_H

#include <berth/vulkan.h>

#include "support/hazards/hazards_tree.h"

typedef enum violation {
    VIOLATION_READ_AFTER_WRITE,
    VIOLATION_WRITE_AFTER_WRITE,
    VIOLATION_WRITE_AFTER_READ,
    VIOLATION_TRANSITION, /* a layout transition races with an access */
    VIOLATION_LAYOUT,     /* an image is not in the layout that a command names */
    VIOLATION_OWNERSHIP,
    VIOLATION_EVENT,
    VIOLATION_LIFETIME,
    VIOLATION_MEMORY, /* a fault in allocating, binding, mapping or flushing */
    VIOLATION_OTHER,
    VIOLATION_COUNT,
} violation;

/* For each queue, the serial number of a submission. Serial numbers start at 1. */
typedef struct queue_clock {
    uint64_t serial[BERTH_QUEUE_COUNT];
} queue_clock;

/* The accesses that the host has not seen complete. */
typedef struct hazard_history {
    interval *reads;
    interval *writes;
} hazard_history;

typedef struct hazard_memory {
    hazard_history buffers; /* by byte */
    interval *images;       /* the memory ranges of the images that are bound */
} hazard_memory;

/* A buffer, or an image if `aspects` is not 0. */
typedef struct hazard_resource {
    interval footprint; /* its range in its memory */
    hazard_memory *memory;
    const char *name;
    bool exclusive;
    bool linear;
    uint64_t size; /* of a buffer */
    VkImageAspectFlags aspects;
    VkExtent3D extent;
    uint32_t mips;
    uint32_t layers;
    hazard_history texels;
    LIST(struct hazard_subresource) subresources; /* in order, covering all bytes or subresources */
} hazard_resource;

typedef struct hazard_event {
    bool set;
    uint32_t queue;
    uint64_t token;  /* identifies this setting of the event; 0 if the host set it */
    uint64_t digest; /* a hash of the barriers that the event was set with */
    hazard_history waits;
} hazard_event;

typedef struct hazard_region {
    hazard_resource *resource;
    uint64_t offset;
    uint64_t size; /* may be VK_WHOLE_SIZE */
    VkImageSubresourceRange subresources;
    VkOffset3D corner;
    VkExtent3D extent; /* zero means all of each subresource */
} hazard_region;

typedef struct hazard_scope {
    VkPipelineStageFlags2 stages;
    VkAccessFlags2 accesses;
} hazard_scope;

typedef struct hazard_use {
    hazard_region region;
    hazard_scope scope;
    VkImageLayout layout;
} hazard_use;

typedef struct hazard_barrier {
    hazard_region region; /* without a resource, it is global */
    hazard_scope from;
    hazard_scope to;
    VkImageLayout old_layout;
    VkImageLayout new_layout;
    uint32_t from_family;
    uint32_t to_family;
} hazard_barrier;

typedef struct hazards {
    void (*report)(violation kind, const char *text);
    uint64_t granularity;
    /* The caller sets `queue`, `serial` and `command` before it feeds each command. */
    uint32_t queue;
    uint64_t serial;
    const char *command;

    uint64_t tokens;
    LIST(struct hazard_record *) live;
    interval_list found;
} hazards;

static inline const char *hazard_queue_name(uint32_t queue) {
    return queue == BERTH_QUEUE_GRAPHICS ? "graphics" : queue == BERTH_QUEUE_COMPUTE ? "compute" : "transfer";
}

static inline bool hazard_changes_family(const hazard_barrier *barrier) {
    return barrier->region.resource && barrier->from_family != barrier->to_family &&
           barrier->from_family < BERTH_QUEUE_COUNT && barrier->to_family < BERTH_QUEUE_COUNT;
}

/* Binds a resource to memory. The caller fills in the resource's description and zeroes its other fields. */
void hazards_bind(hazard_resource *resource, hazard_memory *memory, uint64_t offset, uint64_t size,
                  VkImageLayout layout);
/* Unbinds a resource. All work that used it must be complete. */
void hazards_unbind(hazard_resource *resource);

void hazards_use(hazards *self, const hazard_use *given);
/* Applies the barriers of one call, which do not chain with each other. */
void hazards_barriers(hazards *self, const hazard_barrier *barriers, size_t count);
void hazards_set_event(hazards *self, hazard_event *event, const hazard_barrier *barriers, size_t count);
/* Applies a wait for an event. Returns false if the wait would never end. */
bool hazards_wait_event(hazards *self, hazard_event *event, const hazard_barrier *barriers, size_t count);
void hazards_reset_event(hazards *self, hazard_event *event, VkPipelineStageFlags2 stages);
/* The queue waits, in those stages, for a semaphore that is signalled after all of `signalled`. */
void hazards_wait_semaphore(hazards *self, queue_clock signalled, VkPipelineStageFlags2 stages);
/* Forgets the accesses up to `complete`. The host has seen them finish, so every later submission is ordered after them
 * and sees their writes. */
void hazards_forget(hazards *self, queue_clock complete);
void hazards_finish(hazards *self);

#endif
