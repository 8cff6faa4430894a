/* Indices with generations. One that is given back waits for a frame before it is used again. */
#ifndef BERTH_DESCRIPTOR_SLOTS_H
#define BERTH_DESCRIPTOR_SLOTS_H

#include <berth/device.h>

#include "base/host.h"
#include "base/number.h"

#define NO_SLOT UINT32_MAX

/* More than the frames that can be begun and not collected, and the one after them. */
#define RETIRING_FRAMES (2ULL * BERTH_MAX_FRAMES_IN_FLIGHT)

/* A slot is one word, so that a million of them stay in the cache: a count of its lives over these three bits. Without
 * the last two, that is its handle's generation. */
#define SLOT_IS_LIVE 0x1U
#define SLOT_IS_FILLED 0x2U /* it has a descriptor, until it is free again */
#define SLOT_IS_LENT 0x4U   /* by another layer, which alone may destroy or replace it */
#define SLOT_NEXT_LIFE 0x8U

/* The slots from `touched` on have never been used. Those given back are in a ring: free from `head` to `free_end`, and
 * then waiting, in the order of their frames, up to `tail`. */
typedef struct slot_table {
    uint32_t *slots;
    uint32_t *ring;
    uint32_t capacity;
    uint32_t ring_mask;
    uint32_t touched;
    uint32_t first_generation;
    uint64_t head;
    uint64_t free_end;
    uint64_t tail;
    uint64_t frame_ends[RETIRING_FRAMES];
} slot_table;

static inline uint64_t slots_bytes(const slot_table *table) {
    return (table->capacity + table->ring_mask + 1ULL) * sizeof(uint32_t);
}

static inline berth_status slots_init(slot_table *table, const host_callbacks *callbacks, uint32_t capacity,
                                      uint32_t generation) {
    *table = (slot_table){.capacity = capacity,
                          .ring_mask = (2U << highest_bit((capacity - 1) | 1)) - 1,
                          .first_generation = generation & (0 - SLOT_NEXT_LIFE)};
    /* The head can step back. */
    table->head = table->free_end = table->tail = 1ULL << 62;
    table->slots = berth__host_allocate(callbacks, slots_bytes(table), _Alignof(uint32_t));
    table->ring = table->slots ? table->slots + capacity : NULL;
    return table->slots ? BERTH_OK : BERTH_ERROR_OUT_OF_HOST_MEMORY;
}

static inline void slots_finish(slot_table *table, const host_callbacks *callbacks) {
    berth__host_free(callbacks, table->slots, slots_bytes(table));
}

/* The one that slots_take would give; NO_SLOT if it is full. */
FORCE_INLINE uint32_t slots_next(const slot_table *table) {
    return table->head != table->free_end     ? table->ring[table->head & table->ring_mask]
           : table->touched < table->capacity ? table->touched
                                              : NO_SLOT;
}

FORCE_INLINE uint32_t slot_generation(const slot_table *table, uint32_t index) {
    return table->slots[index] & ~(SLOT_IS_FILLED | SLOT_IS_LENT);
}

FORCE_INLINE bool slot_is_filled(const slot_table *table, uint32_t index) {
    return table->slots[index] & SLOT_IS_FILLED;
}

/* Returns its generation. */
FORCE_INLINE uint32_t slots_take(slot_table *table, bool is_filled) {
    uint32_t index = slots_next(table);
    if (table->head == table->free_end)
        table->slots[table->touched++] = table->first_generation;
    else
        table->head++;
    table->slots[index] += SLOT_NEXT_LIFE + SLOT_IS_LIVE + (is_filled ? SLOT_IS_FILLED : 0);
    return slot_generation(table, index);
}

FORCE_INLINE bool slots_have(const slot_table *table, uint32_t index, uint32_t generation) {
    return index < table->touched && (generation & SLOT_IS_LIVE) && slot_generation(table, index) == generation;
}

#endif
