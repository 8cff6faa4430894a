/* Indices with generations. One that is given back waits for a frame before it is used again. */
#ifndef BERTH_DESCRIPTOR_SLOTS_H
#define BERTH_DESCRIPTOR_SLOTS_H

#include <berth/device.h>

#include "base/host.h"

#define NO_SLOT 0x7FFFFFFFU

/* More than the frames that can be begun and not collected, and the one after them. */
#define RETIRING_FRAMES (2 * BERTH_MAX_FRAMES_IN_FLIGHT)

typedef struct slot {
    uint32_t generation; /* odd while it is live */
    uint32_t next : 31;
    uint32_t is_filled : 1; /* it has a descriptor, until it is free again */
} slot;

/* The slots from `touched` on have never been used. */
typedef struct slot_table {
    slot *slots;
    uint32_t capacity;
    uint32_t touched;
    uint32_t first_generation;
    uint32_t free;
    uint32_t retiring[RETIRING_FRAMES];
} slot_table;

static inline berth_status slots_init(slot_table *table, const host *engine, uint32_t capacity, uint32_t generation) {
    *table = (slot_table){berth_host_allocate(engine, (uint64_t)capacity * sizeof(slot), _Alignof(slot)),
                          capacity,
                          0,
                          generation,
                          NO_SLOT,
                          {0}};
    for (int frame = 0; frame < RETIRING_FRAMES; frame++)
        table->retiring[frame] = NO_SLOT;
    return table->slots ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY;
}

static inline void slots_finish(slot_table *table, const host *engine) {
    berth_host_free(engine, table->slots, (uint64_t)table->capacity * sizeof(slot));
}

/* The one that slots_take would give; NO_SLOT if it is full. */
FORCE_INLINE uint32_t slots_next(const slot_table *table) {
    return table->free != NO_SLOT ? table->free : table->touched < table->capacity ? table->touched : NO_SLOT;
}

/* Returns its generation. */
FORCE_INLINE uint32_t slots_take(slot_table *table, bool is_filled) {
    slot *taken = &table->slots[slots_next(table)];
    if (table->free == NO_SLOT) {
        taken->generation = table->first_generation;
        table->touched++;
    } else {
        table->free = taken->next;
    }
    taken->is_filled = is_filled;
    return ++taken->generation;
}

FORCE_INLINE bool slots_have(const slot_table *table, uint32_t index, uint32_t generation) {
    return index < table->touched && (generation & 1) && table->slots[index].generation == generation;
}

FORCE_INLINE void slots_push(slot_table *table, uint32_t *list, uint32_t index) {
    table->slots[index].next = *list & NO_SLOT;
    *list = index;
}

#endif
