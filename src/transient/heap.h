/* Declares a transient heap, and the functions that the files of this folder share.
 *
 * A member is one transient resource. A region is one allocation in which members alias each other. A layout is a
 * set of members with their regions. The plan is the packed layout, which is kept while the graph stays the same. */
#ifndef BERTH_TRANSIENT_HEAP_H
#define BERTH_TRANSIENT_HEAP_H

#include <berth/transient.h>

#include <string.h>

#include "barrier/lifetime.h"

#define NO_REGION UINT32_MAX

/* Everything in a resource's description except its passes. Keys are compared with memcmp, so there is no padding. */
typedef struct cache_key {
    uint64_t size; /* size, usage, stride and count are for a buffer */
    uint32_t usage;
    uint32_t stride;
    uint32_t count;
    berth_texture_shape shape; /* a buffer has only the format */
    berth_format view_formats[BERTH_MAX_VIEW_FORMATS];
    float clear[5];         /* the colour, then the depth */
    uint32_t clear_stencil; /* the stencil plus one, or 0 if there is no clear value */
    uint32_t is_lazy;
    uint32_t queues; /* a bit for each queue that uses it, after missing queues are mapped to their substitutes */
    char name[96];
} cache_key;

/* One transient resource. Two members of a plan overlap in memory only if their passes do not overlap. */
typedef struct heap_member {
    cache_key key;
    uint32_t first_pass;
    uint32_t last_pass;
    berth_needs needs;
    uint32_t region;   /* NO_REGION if it has its own memory */
    uint64_t offset;   /* within its region */
    uint64_t id;       /* the handle of its buffer or texture */
    bool is_kept;      /* during planning: both the old plan and the new one have it */
    bool was_acquired; /* it was acquired in this frame */
    bool is_held;      /* it was acquired and is not yet released */
} heap_member;

/* An allocation that members of one queue share. */
typedef struct heap_region {
    berth_needs needs;
    uint32_t queues;
    berth_allocation memory;
    bool is_kept; /* during planning: both the old plan and the new one have it */
} heap_region;

typedef struct heap_layout {
    ARRAY_OF(heap_member) members;
    ARRAY_OF(heap_region) regions;
    uint64_t lower_bound; /* no packing of the regions could take fewer bytes */
} heap_layout;

typedef struct cached_view {
    berth_view_desc desc;
    berth_view view;
} cached_view;

/* A transient heap. `mutex` guards every field that changes after creation. */
typedef struct transient_heap {
    owned base;
    lock mutex;
    char *name;
    berth_pool pool;
    bool reuses_memory; /* a new plan may keep memory of the old one; in a ring, that would block all later space */
    uint32_t flags;
    uint64_t search_ns;
    berth_buffer poison; /* the source of poison bytes, with BERTH_TRANSIENT_POISON */
    heap_layout plan;
    uint64_t plans;               /* how many plans it has made */
    ARRAY_OF(heap_member) wanted; /* the members of the next plan, as far as they are known */
    ARRAY_OF(cached_view) views;
    uint32_t next_view; /* where the next search of `views` starts, because frames request views in the same order */

    /* State for acquire and release. Each such call in a frame counts as one pass. */
    bool acquires;     /* the heap is used by acquiring, and not by declaring a graph */
    bool has_diverged; /* this frame's calls differ from those that the plan was made for */
    uint64_t frame;
    uint32_t calls; /* acquires and releases in this frame */
    uint32_t acquisitions;
    heap_layout
        spills; /* this frame's members that the plan had no place for; not packed, but released regions are reused */
} transient_heap;

extern const owned_ops berth__transient_ops;

/* Finds a heap and locks it. Fails, with no lock held, for a stale handle. */
berth_status berth__heap_enter(berth_manager *gpu, berth_transient_heap handle, transient_heap **self);

/* Unlocks the heap, and returns `status`. */
static inline berth_status leave_heap(transient_heap *self, berth_status status) {
    lock_release(&self->mutex);
    return status;
}

static inline bool is_texture_key(const cache_key *key) {
    return key->shape.width;
}

static inline bool has_same_key(const heap_member *a, const heap_member *b) {
    return !memcmp(&a->key, &b->key, sizeof a->key); // NOLINT(bugprone-suspicious-memory-comparison): no padding
}

static inline bool is_alive(const berth_manager *gpu, uint64_t id) {
    entry_ref ref;
    return lookup_entry(&gpu->handles, id, &ref);
}

static inline berth_transient transient_of(const heap_member *member) {
    bool is_texture = is_texture_key(&member->key);
    return (berth_transient){{is_texture ? member->id : 0}, {is_texture ? 0 : member->id}};
}

/* Returns the lifetime against which the barrier layer checks each use of the member. */
static inline resource_lifetime life_of(const heap_member *member) {
    resource_lifetime lifetime = {member->first_pass, member->last_pass, .queues = (uint8_t)member->key.queues};
    lifetime.is_aliased = member->region != NO_REGION;
    return lifetime;
}

/* Returns whether two members of one layout share any bytes. */
static inline bool overlap(const heap_member *a, const heap_member *b) {
    return a->region != NO_REGION && a->region == b->region && a->offset < b->offset + b->needs.size &&
           b->offset < a->offset + a->needs.size;
}

/* Returns whether the memory of `existing` can serve as the region `wanted`. */
static inline bool region_suits(const heap_region *existing, const heap_region *wanted) {
    const berth_needs *has = &existing->needs;
    return existing->queues == wanted->queues && has->kind == wanted->needs.kind && has->size >= wanted->needs.size &&
           has->type_mask == wanted->needs.type_mask && has->alignment % wanted->needs.alignment == 0;
}

/* Every function below that takes a heap or a layout needs the heap's lock. Each logs its failure. */

/* Fills in a member from a description. Checks only what creating the resource will not check. `default_queue` is used
 * if the description names no queue. */
berth_status berth__member_describe(berth_manager *gpu, const berth_transient_desc *desc, berth_queue default_queue,
                                    bool has_passes, heap_member *member);
/* Asks the device for the member's `needs`. */
berth_status berth__member_measure(berth_manager *gpu, heap_member *member);
/* Creates the member's resource, in its region if it has one. */
berth_status berth__member_create(berth_manager *gpu, const transient_heap *self, const heap_layout *layout,
                                  heap_member *member);
/* Returns whether a measured member may share memory with others. */
bool berth__member_may_alias(const berth_manager *gpu, const transient_heap *self, const heap_member *member);
/* Records commands that overwrite the member with poison. Does nothing without BERTH_TRANSIENT_POISON. */
berth_status berth__poison(berth_manager *gpu, const transient_heap *self, recorder *list, const heap_member *member);
/* Creates the buffer that poison is copied from. */
berth_status berth__poison_create(berth_manager *gpu, berth_buffer *poison);

/* Describes a region that would hold only this member. */
heap_region berth__region_for(const berth_manager *gpu, const heap_member *member);
/* Allocates a region's memory. */
berth_status berth__region_allocate(berth_manager *gpu, const transient_heap *self, heap_region *region);

/* Returns the member of the plan or of the spills that has this handle, or null. Searches the plan backwards from index
 * `end`, and wraps around. */
heap_member *berth__heap_find_member(const transient_heap *self, uint32_t end, uint64_t id);
/* Destroys the members and regions that are not marked `is_kept`, and empties the layout. */
void berth__layout_clear(berth_manager *gpu, heap_layout *layout);
/* Clears a layout, and frees its arrays. */
void berth__layout_finish(berth_manager *gpu, heap_layout *layout);

/* Makes a plan of the `wanted` members, unless the current plan has exactly those. On failure the old plan stays. */
berth_status berth__heap_replan(berth_manager *gpu, transient_heap *self);

#endif
