/* The descriptor layer's state, which is made on first use. Its one lock is taken after a shard's.
 *
 * Each frame in flight has its own copy of what shaders index. A copy is brought up to date when the engine first asks
 * for it in a frame, by when its last frame is complete. After that only slots that no frame has used are written in
 * it.
 */
#ifndef BERTH_DESCRIPTOR_DESCRIPTORS_H
#define BERTH_DESCRIPTOR_DESCRIPTORS_H

#include "descriptor/slots.h"
#include "frame/frames.h"

/* A view's number is its index, with this bit for a target's. */
#define TARGET_BIT 0x80000000U
#define NO_VIEW UINT32_MAX

#define PAGE_VIEWS 128U

typedef enum slot_space {
    SPACE_SHADER,
    SPACE_TARGET,
    SPACE_SAMPLER,
    SPACE_COUNT,
} slot_space;

/* What a resource gives a view, apart from what the description does. */
typedef struct view_source {
    uint64_t id;
    uint64_t offset; /* from the start of the handle's bytes */
    bool takes_the_rest;
    bool is_for_tables;
} view_source;

/* Only a filled slot's means anything, but for the last three fields. */
typedef struct view_entry {
    view_plan plan;
    view_source source;
    descriptor made;
    uint64_t last_frame; /* that may read it */
    uint32_t before;     /* among its resource's views */
    uint32_t after;
    bool is_outdated; /* `made` is not of `plan` */
    uint8_t stale_copies;
    bool is_listed; /* among those that may have some */
    uint32_t next_listed;
} view_entry;

typedef struct resource_views {
    uint64_t id;
    uint32_t first;
} resource_views;

typedef struct sampler_entry {
    berth_sampler_desc desc;
    uint64_t users;
    descriptor made;
} sampler_entry;

typedef struct replaced_view {
    uint64_t frame;
    descriptor made;
    uint64_t resource;
    uint64_t fence; /* of the graphics queue, which frees it sooner if the engine has no frames */
} replaced_view;

typedef struct descriptor_module {
    module_base base;
    lock mutex;
    descriptor_sizes sizes;
    slot_table spaces[SPACE_COUNT];
    view_entry **pages[SPACE_SAMPLER];
    ARRAY_OF(sampler_entry) samplers;
    ARRAY_OF(replaced_view) replaced;
    uint32_t first_listed;
    uint64_t shown_frame; /* the last whose copy the engine asked for */
    uint64_t table_frame;
    uint32_t table_entries; /* of that frame */
} descriptor_module;

static inline descriptor_module *descriptors_in(const berth_manager *gpu) {
    return module_state(gpu, MODULE_DESCRIPTORS);
}

berth_status berth__descriptors_make(berth_manager *gpu, const char *step, descriptor_module **descriptors);

/* Makes it if need be. A lost device still lets things be destroyed. */
FORCE_INLINE berth_status descriptors_of(berth_manager *gpu, const char *step, descriptor_module **descriptors) {
    if (UNLIKELY(!gpu))
        return BERTH_ERROR_INVALID_ARGUMENT;
    *descriptors = descriptors_in(gpu);
    return LIKELY(*descriptors) ? BERTH_OK : berth__descriptors_make(gpu, step, descriptors);
}

/* On success the lock is held. */
FORCE_INLINE berth_status enter_descriptors(berth_manager *gpu, const char *step, descriptor_module **descriptors) {
    RETURN_IF_FAILED(descriptors_of(gpu, step, descriptors));
    lock_acquire(&(*descriptors)->mutex);
    return BERTH_OK;
}

FORCE_INLINE berth_status leave_descriptors(descriptor_module *descriptors, berth_status status) {
    lock_release(&descriptors->mutex);
    return status;
}

FORCE_INLINE slot_space space_of_view(uint32_t number) {
    return number & TARGET_BIT ? SPACE_TARGET : SPACE_SHADER;
}

/* Its page is there. */
static inline view_entry *view_at(const descriptor_module *descriptors, uint32_t number) {
    uint32_t index = number & ~TARGET_BIT;
    return &descriptors->pages[space_of_view(number)][index / PAGE_VIEWS][index % PAGE_VIEWS];
}

static inline uint32_t copy_of_frame(const descriptor_module *descriptors, uint64_t frame) {
    return (uint32_t)(frame % descriptors->sizes.copies);
}

/* The frame after which nothing can use what is given up now, even if another thread is ending one; 0 without frames.
 */
FORCE_INLINE uint64_t retiring_frame(const berth_manager *gpu) {
    uint64_t begun = load_u64(&gpu->frames_begun);
    return begun ? begun + 1 : 0;
}

/* These need the lock. */

/* Destroys the descriptor of a slot that has one. */
void berth__slot_empty(berth_manager *gpu, descriptor_module *descriptors, slot_space space, uint32_t index);

/* Makes the handle stale. The slot is free after that frame, or at once for 0. */
FORCE_INLINE void retire_slot(berth_manager *gpu, descriptor_module *descriptors, slot_space space, uint32_t index,
                              uint64_t frame) {
    slot_table *table = &descriptors->spaces[space];
    table->slots[index] &= ~(SLOT_IS_LIVE | SLOT_IS_LENT);
    table->ring[(frame ? table->tail++ : --table->head) & table->ring_mask] = index;
    if (frame)
        table->frame_ends[frame % RETIRING_FRAMES] = table->tail;
    else if (slot_is_filled(table, index))
        berth__slot_empty(gpu, descriptors, space, index);
}

/* Both log their failure. The first remakes a view whose resource has moved. */
berth_status berth__view_descriptor(berth_manager *gpu, descriptor_module *descriptors, berth_view view,
                                    descriptor *found);
berth_status berth__sampler_descriptor(berth_manager *gpu, descriptor_module *descriptors, berth_sampler sampler,
                                       descriptor *found);
/* Comes before a frame's first descriptors are given out. A move that has found none in use ends first, and a later one
 * finds these. It may release the lock for a time. */
void berth__views_await_moves(berth_manager *gpu, descriptor_module *descriptors);
/* Brings the open frame's copy up to date. */
berth_status berth__bindless_show(berth_manager *gpu, descriptor_module *descriptors, uint32_t *copy);

/* These take the lock. The first is for a resource that is being freed, with its shard locked. */
void berth__views_forget(berth_manager *gpu, entry_ref ref);
void berth__views_follow(berth_manager *gpu, entry_ref ref);

/* Takes the lock. Destroys the resource's descriptors that only wait for a frame. The GPU is done with them. */
void berth__views_drop_retired(berth_manager *gpu, uint64_t resource);

/* Takes the lock. `paired` is as in a view_plan. */
berth_status berth__view_create_filled(berth_manager *gpu, const berth_view_desc *desc, uint64_t paired,
                                       berth_view *view);

/* These take the lock. A view that is lent can be replaced and destroyed only by the last two. */
void berth__view_lend(berth_manager *gpu, berth_view view);
berth_status berth__own_view_replace(berth_manager *gpu, berth_view view, const berth_view_desc *desc);
void berth__own_view_destroy(berth_manager *gpu, berth_view view);

/* Checks the description against its resource, and logs its failure. `marks` has the resource tell of its end. */
berth_status berth__view_plan(berth_manager *gpu, const berth_view_desc *desc, bool marks, view_plan *plan,
                              view_source *source);
/* Sets what a move changes. The record's shard is locked. */
void berth__view_plan_place(entry_ref ref, view_source source, view_plan *plan);

/* For a back end's accessors, which take the lock: all zero, and a message, on failure. */
descriptor berth__descriptor_of_view(berth_manager *gpu, berth_view view);
descriptor berth__descriptor_of_sampler(berth_manager *gpu, berth_sampler sampler);

#endif
