/* Memory for a render graph's short-lived resources, which Berth lays over one another as their lifetimes allow.
 *
 * A heap serves an engine that declares its graph, or one that acquires and releases as it records. Either way
 * berth_pass adds the aliasing barrier and the initialisation to a resource's first use, which has to be a write, and
 * refuses a use outside its life. Submit the lists of a queue in the order of their passes: an order in which one
 * resource would overwrite another is refused. Contents never outlast a life, so history textures are ordinary ones,
 * and transfers are refused. */
#ifndef BERTH_TRANSIENT_H
#define BERTH_TRANSIENT_H

#include <berth/descriptor.h>

/* Zero is none. */
typedef struct berth_transient_heap {
    uint64_t id;
} berth_transient_heap;

#define BERTH_MAX_TRANSIENTS 16384
#define BERTH_MAX_PASS 0xFFFFFFFEU

enum berth_transient_flags {
    /* Each resource gets memory of its own, to tell whether a fault comes from aliasing. */
    BERTH_TRANSIENT_NO_ALIASING = 0x1,
    /* At the end of its life a target is cleared to magenta or a depth of 0.5, and anything else is filled with 0xDD,
     * so that a read which Berth was not told of shows. */
    BERTH_TRANSIENT_POISON = 0x2,
};

typedef struct berth_transient_heap_desc {
    const char *name; /* copied */
    berth_pool pool;  /* of device memory, to take from */
    uint32_t flags;
    uint64_t search_ns; /* how long each packing may search for a lower one; 0 is the fast mode */
} berth_transient_heap_desc;

BERTH_API berth_status berth_transient_heap_create(berth_manager *gpu, const berth_transient_heap_desc *desc,
                                                   berth_transient_heap *handle);
/* With its resources and views. No other thread may be using it. berth_destroy does this for the rest. */
BERTH_API berth_status berth_transient_heap_destroy(berth_manager *gpu, berth_transient_heap handle);

/* A texture or a buffer, with no data, no native description, and no memory but the flag BERTH_MEMORY_LAZY. A target
 * that has no other usage and a single pass gets that flag by itself, so no command may copy or resolve it on Vulkan.
 */
typedef struct berth_transient_desc {
    berth_texture_desc texture;
    berth_buffer_desc buffer;
    uint32_t first_pass; /* both are included; they are not read when it is acquired */
    uint32_t last_pass;
    /* A bit for each berth_queue that uses it; 0 is the graphics queue, or the one that acquires it. Only resources of
     * one and the same queue share memory. */
    uint32_t queues;
} berth_transient_desc;

/* One of the two. It is the heap's to destroy. */
typedef struct berth_transient {
    berth_texture texture;
    berth_buffer buffer;
} berth_transient;

/* Call before recording each frame. An unchanged graph gives the same resources, with no driver call and no host
 * allocation. A changed one is packed anew, and what it no longer needs is destroyed as anything else is. An empty one
 * gives all memory back. If it fails, the last graph stands. */
BERTH_API berth_status berth_transient_declare(berth_manager *gpu, berth_transient_heap handle,
                                               const berth_transient_desc *descs, uint32_t count,
                                               berth_transient *resources);

/* Says that the list goes on with this pass of the declared graph. Call outside any render pass. A pass lies in one
 * list, and an earlier number starts the graph again. */
BERTH_API berth_status berth_transient_enter(berth_manager *gpu, berth_transient_heap handle, berth_recorder list,
                                             uint32_t pass);

/* The other form, within a frame. A frame's calls are packed for the next, which then costs as little as an unchanged
 * graph if it repeats them. The first use is in the list that acquires; what is not released ends with the frame. */
BERTH_API berth_status berth_transient_acquire(berth_manager *gpu, berth_transient_heap handle, berth_recorder list,
                                               const berth_transient_desc *desc, berth_transient *resource);
BERTH_API berth_status berth_transient_release(berth_manager *gpu, berth_transient_heap handle, berth_recorder list,
                                               berth_transient resource);

/* As berth_view_create, but an equal description gives the same view for as long as its resource lasts. It is the
 * heap's to destroy. */
BERTH_API berth_status berth_transient_view(berth_manager *gpu, berth_transient_heap handle,
                                            const berth_view_desc *desc, berth_view *view);

/* Lazily allocated memory counts as none. */
typedef struct berth_transient_heap_info {
    uint64_t bytes;
    uint64_t lower_bound;     /* the least that any packing could take */
    uint64_t unaliased_bytes; /* of all the resources */
    uint64_t plans;           /* made so far */
    uint32_t resources;
} berth_transient_heap_info;

BERTH_API berth_status berth_transient_heap_get(berth_manager *gpu, berth_transient_heap handle,
                                                berth_transient_heap_info *info);

#endif
