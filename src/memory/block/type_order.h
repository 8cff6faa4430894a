/* Type choice: for each intent, the memory types to try, best first. */
#ifndef BERTH_MEMORY_BLOCK_TYPE_ORDER_H
#define BERTH_MEMORY_BLOCK_TYPE_ORDER_H

#include <berth/memory.h>

/* One route for each intent, and then this. */
#define TYPE_ORDER_LAZY BERTH_INTENT_COUNT
#define TYPE_ORDER_COUNT (BERTH_INTENT_COUNT + 1)

typedef struct type_order {
    uint32_t all_types;
    uint32_t proper_types; /* those that are no fallback */
    uint8_t count;
    uint8_t types[BERTH_MAX_TYPES];
} type_order;

typedef struct type_orders {
    type_order type_orders[TYPE_ORDER_COUNT];
    uint32_t small_bar_types;
} type_orders;

/* BERTH_MAX_TYPES if it has none of them. */
static inline uint32_t first_type_in(const type_order *order, uint32_t types) {
    for (uint32_t index = 0; index < order->count; index++)
        if (types >> order->types[index] & 1)
            return order->types[index];
    return BERTH_MAX_TYPES;
}

void berth__type_orders_plan(const berth_device_info *info, type_orders *map);

const char *berth__intent_text(berth_intent intent);

#endif
