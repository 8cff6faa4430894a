/* The public linear allocator: a bump pointer, and a stack of positions to rewind to. */
#include <berth/linear.h>

#include "base/array.h"
#include "offset/sequence.h"
#include "offset/space.h"

/* A position to rewind to. `serial` tells it from earlier marks that had the same place in the stack. */
typedef struct mark {
    uint64_t top;
    uint32_t serial;
} mark;

/* top <= size. `marks` has the valid marks, in rising order of their `top`. A marker's id has the mark's serial in its
 * high half, and its index plus one in its low half. */
struct berth_linear {
    host_callbacks callbacks;
    uint64_t top;
    uint64_t size;
    ARRAY_OF(mark) marks;
    uint32_t serial;
};

berth_status berth_linear_create(const berth_linear_desc *desc, berth_linear **space) {
    if (space)
        *space = NULL;
    if (!desc || !space)
        return BERTH_ERROR_INVALID_ARGUMENT;
    berth_status status;
    *space = berth__space_allocate(desc->host_memory, desc->log, desc->size, sizeof **space, &status);
    if (*space) {
        (*space)->size = desc->size;
        (*space)->serial = berth__salt(*space);
    }
    return status;
}

void berth_linear_destroy(berth_linear *space) {
    if (!space)
        return;
    ARRAY_FREE(&space->callbacks, &space->marks);
    berth__space_free(space, sizeof *space);
}

static COLD berth_status refuse(berth_linear *space, uint64_t size, uint64_t *offset) {
    if (offset)
        *offset = 0;
    if (!space || !offset)
        return REFUSE_NULL_IN(space ? &space->callbacks : NULL, "berth_linear_alloc", "offset");
    return berth__space_refuse(&space->callbacks, "linear allocator", size, berth_linear_stats(space));
}

berth_status berth_linear_alloc(berth_linear *space, uint64_t size, uint64_t alignment, uint64_t *offset) {
    assert(!space || space->top <= space->size);
    if (LIKELY(space && offset && size && bump(&space->top, space->size, size, alignment + !alignment, offset)))
        return BERTH_OK;
    return refuse(space, size, offset);
}

berth_status berth_linear_mark(berth_linear *space, berth_marker *marker) {
    if (marker)
        marker->id = 0;
    if (!space || !marker)
        return REFUSE_NULL_IN(space ? &space->callbacks : NULL, "berth_linear_mark", "marker");
    /* Marking the same point again adds no mark, so a loop that marks and rewinds does not grow. */
    if (!space->marks.count || space->marks.items[space->marks.count - 1].top != space->top) {
        RETURN_IF_FAILED(ARRAY_RESERVE(&space->callbacks, &space->marks, 1));
        ARRAY_PUSH(&space->marks) = (mark){space->top, ++space->serial};
    }
    marker->id = (uint64_t)space->marks.items[space->marks.count - 1].serial << 32 | space->marks.count;
    return BERTH_OK;
}

berth_status berth_linear_rewind(berth_linear *space, berth_marker marker) {
    if (!space)
        return BERTH_ERROR_INVALID_ARGUMENT;
    uint32_t count = (uint32_t)marker.id;
    if (!count || count > space->marks.count || space->marks.items[count - 1].serial != marker.id >> 32)
        return FAIL(&space->callbacks, BERTH_ERROR_INVALID_HANDLE,
                    "the marker is stale: the allocator was reset or rewound past it, or it is another's");
    assert(space->marks.items[count - 1].top <= space->top);
    space->marks.count = count;
    space->top = space->marks.items[count - 1].top;
    return BERTH_OK;
}

void berth_linear_reset(berth_linear *space) {
    if (!space)
        return;
    space->top = 0;
    space->marks.count = 0;
}

berth_space_stats berth_linear_stats(const berth_linear *space) {
    if (!space)
        return (berth_space_stats){0};
    uint64_t remainder = space->size - space->top;
    return (berth_space_stats){space->size, space->top, remainder, remainder, space->top != 0, remainder != 0};
}
