/* Chooses memory types: for each intent, the types to try, best first. */
#ifndef BERTH_MEMORY_BLOCK_TYPE_ORDER_H
#define BERTH_MEMORY_BLOCK_TYPE_ORDER_H

#include <berth/memory.h>

/* There is one type order for each intent, and one more for BERTH_MEMORY_LAZY. */
#define TYPE_ORDER_LAZY BERTH_INTENT_COUNT
#define TYPE_ORDER_COUNT (BERTH_INTENT_COUNT + 1)

typedef struct type_order {
    uint32_t all_types;    /* a bit for each element of `types` */
    uint32_t proper_types; /* the types that BERTH_MEMORY_NO_FALLBACK allows */
    uint8_t count;
    uint8_t types[BERTH_MAX_TYPES];
} type_order;

typedef struct type_orders {
    type_order by_intent[TYPE_ORDER_COUNT];
    uint32_t small_bar_types; /* types in the small mappable window of video memory */
} type_orders;

/* Returns the best type that is in the mask `types`, or BERTH_MAX_TYPES if there is none. */
static inline uint32_t first_type_in(const type_order *order, uint32_t types) {
    for (uint32_t index = 0; index < order->count; index++)
        if (types >> order->types[index] & 1)
            return order->types[index];
    return BERTH_MAX_TYPES;
}

/* Computes a device's type orders. */
void berth__type_orders_plan(const berth_device_info *info, type_orders *orders);

/* Returns the intent's name, for messages. */
const char *berth__intent_text(berth_intent intent);

#endif
