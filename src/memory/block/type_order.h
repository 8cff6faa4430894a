/* Type choice: for each intent, the memory types to try, best first. */
#ifndef BERTH_MEMORY_ROUTE_H
#define BERTH_MEMORY_ROUTE_H

#include <berth/memory.h>

/* One route for each intent, and then this. */
#define ROUTE_LAZY BERTH_INTENT_COUNT
#define ROUTE_COUNT (BERTH_INTENT_COUNT + 1)

typedef struct route {
    uint32_t all_types;
    uint32_t proper_types; /* those that are no fallback */
    uint8_t count;
    uint8_t types[BERTH_MAX_TYPES];
} route;

typedef struct route_map {
    route routes[ROUTE_COUNT];
    uint32_t small_bar_types;
} route_map;

/* BERTH_MAX_TYPES if it has none of them. */
static inline uint32_t first_type_in(const route *way, uint32_t types) {
    for (uint32_t index = 0; index < way->count; index++)
        if (types >> way->types[index] & 1)
            return way->types[index];
    return BERTH_MAX_TYPES;
}

void berth_routes_plan(const berth_device_info *info, route_map *map);

const char *berth_intent_text(berth_intent intent);

#endif
