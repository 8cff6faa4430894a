/* Provides growing arrays, and a tree that finds the intervals that overlap a given interval. */
#ifndef BERTH_TESTS_HAZARDS_TREE_H
#define BERTH_TESTS_HAZARDS_TREE_H

#include <stddef.h>
#include <stdint.h>

#define LIST(...)           \
    struct {                \
        __VA_ARGS__ *items; \
        size_t count;       \
        size_t capacity;    \
    }

/* Returns the array with room for one more item. Exits if there is no host memory. */
void *list_with_room(void *items, size_t count, size_t *capacity, size_t item_size);

#define LIST_ADD(list, ...)                                                                                          \
    ((list).items = list_with_room((list).items, (list).count, &(list).capacity, sizeof(__typeof__(*(list).items))), \
     (list).items[(list).count++] = (__VA_ARGS__))

/* A node of a treap that is ordered by `start`. Its bounds must not change while it is in a tree. */
typedef struct interval {
    uint64_t start;
    uint64_t end;
    uint64_t reach; /* the greatest end in this subtree */
    struct interval *child[2];
} interval;

typedef LIST(interval *) interval_list;

void interval_insert(interval **root, interval *node);
void interval_remove(interval **root, interval *node);
/* Appends to `found` the intervals that overlap the range from `start` to `end`. */
void interval_find(interval *root, uint64_t start, uint64_t end, interval_list *found);

#endif
