#include <berth/linear.h>

#include <string.h>

#include "offset/sequence.h"
#include "offset/space.h"

typedef struct mark {
    uint64_t top;
    uint32_t serial;
} mark;

/* The marks are those that are still valid, by rising `top`. A marker is a serial over a count of them. */
struct berth_linear {
    host_callbacks callbacks;
    uint64_t top;
    uint64_t size;
    mark *marks;
    uint32_t mark_count;
    uint32_t mark_capacity;
    uint32_t serial;
};

berth_status berth_linear_create(const berth_linear_desc *desc, berth_linear **space) {
    if (space)
        *space = NULL;
    if (!desc || !space)
        return BERTH_ERROR_INVALID_ARGUMENT;
    berth_status status;
    berth_linear *made = berth__space_allocate(desc->host_memory, desc->log, desc->size, sizeof *made, &status);
    if (made) {
        made->size = desc->size;
        made->serial = berth__salt(made);
    }
    *space = made;
    return status;
}

static void free_marks(berth_linear *space) {
    berth__host_free(&space->callbacks, space->marks, (uint64_t)space->mark_capacity * sizeof *space->marks);
}

void berth_linear_destroy(berth_linear *space) {
    if (!space)
        return;
    free_marks(space);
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
    if (LIKELY(space && offset && size && bump(&space->top, space->size, size, alignment + !alignment, offset)))
        return BERTH_OK;
    return refuse(space, size, offset);
}

static berth_status grow_marks(berth_linear *space) {
    uint32_t capacity = space->mark_capacity ? 2 * space->mark_capacity : 16;
    if (!capacity)
        return FAIL(&space->callbacks, BERTH_ERROR_LIMIT, "a linear allocator has at most 2^31 valid markers");
    mark *marks = berth__host_allocate(&space->callbacks, (uint64_t)capacity * sizeof *marks, _Alignof(mark));
    if (!marks)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    if (space->marks)
        memcpy(marks, space->marks, space->mark_count * sizeof *marks);
    free_marks(space);
    space->marks = marks;
    space->mark_capacity = capacity;
    return BERTH_OK;
}

berth_status berth_linear_mark(berth_linear *space, berth_marker *marker) {
    if (marker)
        marker->id = 0;
    if (!space || !marker)
        return REFUSE_NULL_IN(space ? &space->callbacks : NULL, "berth_linear_mark", "marker");
    /* Marking the same point again takes no room, so a loop that marks and rewinds does not grow. */
    if (!space->mark_count || space->marks[space->mark_count - 1].top != space->top) {
        if (space->mark_count == space->mark_capacity)
            RETURN_IF_FAILED(grow_marks(space));
        space->marks[space->mark_count++] = (mark){space->top, ++space->serial};
    }
    marker->id = (uint64_t)space->marks[space->mark_count - 1].serial << 32 | space->mark_count;
    return BERTH_OK;
}

berth_status berth_linear_rewind(berth_linear *space, berth_marker marker) {
    if (!space)
        return BERTH_ERROR_INVALID_ARGUMENT;
    uint32_t count = (uint32_t)marker.id;
    if (!count || count > space->mark_count || space->marks[count - 1].serial != marker.id >> 32)
        return FAIL(&space->callbacks, BERTH_ERROR_INVALID_HANDLE,
                    "the marker is stale: the allocator was reset or rewound past it, or it is another's");
    space->mark_count = count;
    space->top = space->marks[count - 1].top;
    return BERTH_OK;
}

void berth_linear_reset(berth_linear *space) {
    if (!space)
        return;
    space->top = 0;
    space->mark_count = 0;
}

berth_space_stats berth_linear_stats(const berth_linear *space) {
    if (!space)
        return (berth_space_stats){0};
    uint64_t rest = space->size - space->top;
    return (berth_space_stats){space->size, space->top, rest, rest, space->top != 0, rest != 0};
}
