/* A transient heap. Its one lock is taken before any of the layers above. */
#ifndef BERTH_TRANSIENT_HEAP_H
#define BERTH_TRANSIENT_HEAP_H

#include <berth/transient.h>

#include <string.h>

#include "barrier/lifetime.h"

#define NO_REGION UINT32_MAX

/* What a description asks for, but its passes. It has no padding, so equal wishes have equal bytes. */
typedef struct wish {
    uint64_t size; /* these four are a buffer's */
    uint32_t usage;
    uint32_t stride;
    uint32_t count;
    berth_texture_shape shape; /* a buffer has only the format */
    berth_format view_formats[BERTH_MAX_VIEW_FORMATS];
    float clear[5];
    uint32_t clear_stencil; /* plus one if there is a clear value */
    uint32_t is_lazy;
    uint32_t queues; /* that serve themselves */
    char name[96];
} wish;

typedef struct member {
    wish what;
    uint32_t first_pass;
    uint32_t last_pass;
    berth_needs needs;
    uint32_t region;
    uint64_t offset;
    uint64_t id;
    bool is_kept;  /* while a plan is made: the old one and the new one both have it */
    bool is_taken; /* by an acquisition of this frame */
    bool is_held;
} member;

/* Memory that members of one queue share. */
typedef struct region {
    berth_needs needs;
    uint32_t queues;
    berth_allocation memory;
    bool is_kept;
} region;

typedef struct layout {
    ARRAY_OF(member) members;
    ARRAY_OF(region) regions;
    uint64_t lower_bound; /* of the regions together */
} layout;

typedef struct cached_view {
    berth_view_desc desc;
    berth_view view;
} cached_view;

typedef struct transient_heap {
    owned base;
    lock mutex;
    char *name;
    berth_pool pool;
    bool keeps; /* what a new plan shares with the last; in a ring, that would hold up all later room */
    uint32_t flags;
    uint64_t search_ns;
    berth_buffer poison;
    layout plan;
    uint64_t plans;
    ARRAY_OF(member) wanted; /* the next plan, as far as it is known */
    ARRAY_OF(cached_view) views;
    uint32_t next_view; /* frames ask in the same order */

    /* For the form that acquires, whose passes are the calls of a frame. */
    bool acquires;
    bool has_strayed; /* from the plan, in this frame */
    uint64_t frame;
    uint32_t calls;
    uint32_t acquisitions;
    layout spills; /* what the plan had no place for; it is not packed, but a released region is used again */
} transient_heap;

extern const owned_ops berth__transient_ops;

/* On success its lock is held. */
berth_status berth__heap_enter(berth_manager *gpu, berth_transient_heap handle, transient_heap **self);

static inline berth_status leave_heap(transient_heap *self, berth_status status) {
    lock_release(&self->mutex);
    return status;
}

static inline bool is_texture_wish(const wish *what) {
    return what->shape.width;
}

static inline bool is_same_wish(const member *a, const member *b) {
    return !memcmp(&a->what, &b->what, sizeof a->what); // NOLINT(bugprone-suspicious-memory-comparison): see wish
}

static inline bool is_alive(const berth_manager *gpu, uint64_t id) {
    entry_ref ref;
    return lookup_entry(&gpu->handles, id, &ref);
}

static inline berth_transient transient_of(const member *subject) {
    bool is_texture = is_texture_wish(&subject->what);
    return (berth_transient){{is_texture ? subject->id : 0}, {is_texture ? 0 : subject->id}};
}

static inline life life_of(const member *subject) {
    return (life){subject->first_pass,
                  subject->last_pass,
                  0,
                  (uint8_t)subject->what.queues,
                  subject->region != NO_REGION,
                  false,
                  0};
}

/* These log their failure. The first checks what the resource's own creation will not. */
berth_status berth__member_describe(berth_manager *gpu, const berth_transient_desc *desc, berth_queue usual_queue,
                                    bool has_passes, member *made);
berth_status berth__member_measure(berth_manager *gpu, member *subject);
/* In its region, if it has one. */
berth_status berth__member_create(berth_manager *gpu, const transient_heap *self, const layout *within,
                                  member *subject);
berth_status berth__region_allocate(berth_manager *gpu, const transient_heap *self, region *subject);

bool berth__member_may_alias(const berth_manager *gpu, const transient_heap *self, const member *subject);
region berth__region_for(const berth_manager *gpu, const member *subject);

/* Destroys all that is not kept, and leaves it empty. */
void berth__layout_clear(berth_manager *gpu, layout *subject);

/* Makes `wanted` the plan, unless that is the same. */
berth_status berth__heap_replan(berth_manager *gpu, transient_heap *self);

/* Records it, if the heap is to. */
berth_status berth__member_poison(berth_manager *gpu, const transient_heap *self, recorder *list,
                                  const member *subject);
berth_status berth__poison_create(berth_manager *gpu, berth_buffer *poison);

#endif
