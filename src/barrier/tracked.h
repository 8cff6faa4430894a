/* What a state is kept for: a texture, or a native buffer with all its slices. */
#ifndef BERTH_BARRIER_TRACKED_H
#define BERTH_BARRIER_TRACKED_H

#include "memory/context/context.h"

typedef struct tracked {
    uint64_t id; /* of a slice, its pool's buffer */
    uint64_t native;
    const berth_texture_shape *shape; /* in its record; null for a buffer */
    uint32_t uses;                    /* that it was created for */
    uint32_t writes;                  /* the uses that count as writes */
    uint32_t first_use;               /* the state that it was created in; 0 is undefined */
    uint8_t barrier_flags;
    uint8_t texture_flags;
    uint8_t excluded_queues; /* a bit for each that it is not shared with */
    uint16_t pool;           /* the number of the one whose buffer it is, or 0 */
    bool one_queue_at_a_time;
    bool has_owner;     /* which a change of queue family has to transfer */
    bool pairs_exactly; /* an acquire needs the very range of its release */
    bool is_imported;
    bool has_life;
    bool has_native_state;
    bool shares_memory; /* it is imported or placed, so being new does not make it idle */
} tracked;

/* A part is a layer of a mip, with both planes. A buffer is one part. */
static inline berth_subresources all_parts(const tracked *what) {
    return (berth_subresources){0, what->shape ? what->shape->mips : 1, 0, what->shape ? what->shape->layers : 1};
}

static inline uint32_t part_count(const tracked *what) {
    return all_parts(what).mips * all_parts(what).layers;
}

static inline uint32_t part_number(const tracked *what, uint32_t mip, uint32_t layer) {
    return layer * all_parts(what).mips + mip;
}

/* Of a live record: the handle of the pool's buffer that it lies in, else its own. */
FORCE_INLINE uint64_t root_of(entry_ref ref, uint64_t id) {
    bool is_within = ref.page->type == OBJECT_ACCELERATION ||
                     (ref.page->type == OBJECT_BUFFER && ((const resource_entry *)ref.entry)->traits.borrowed);
    uint64_t whole = is_within ? load_u64(&ref.page->shard->pool_buffer) : 0;
    return whole ? whole : id;
}

/* Those that it was created for. It is no slice. */
uint32_t berth__uses_of_entry(const berth_manager *gpu, entry_ref ref);

/* The first needs the shard locked. The second counts as a use, for residency. */
tracked berth__tracked_at(const berth_manager *gpu, entry_ref ref, uint64_t id);
berth_status berth__tracked_find(berth_manager *gpu, uint64_t id, object_type type, tracked *found);

/* The one resource that a use names; 0 if it names none or several. */
FORCE_INLINE uint64_t handle_of_use(const berth_use_desc *use, object_type *type) {
    *type = use->texture.id ? OBJECT_TEXTURE : use->buffer.id ? OBJECT_BUFFER : OBJECT_ACCELERATION;
    int named = (use->buffer.id != 0) + (use->texture.id != 0) + (use->structure.id != 0);
    return named == 1 ? use->buffer.id | use->texture.id | use->structure.id : 0;
}

/* Checks the range too, and fills in its counts. */
berth_status berth__tracked_of_use(berth_manager *gpu, const berth_use_desc *use, tracked *found,
                                   berth_subresources *range);

/* The name of the lowest. */
const char *berth__use_name(uint32_t uses);

#endif
