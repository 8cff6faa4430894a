/* Implements the interval tree of the hazard checker. */
#include "support/hazards/hazards_tree.h"

#include <stdlib.h>
#include <string.h>

#include "base/number.h"
#include "cli/problem.h"

void *list_with_room(void *items, size_t count, size_t *capacity, size_t item_size) {
    if (count < *capacity)
        return items;
    *capacity = count ? 2 * count : 2;
    void *larger = allocate_or_exit(*capacity, item_size);
    if (count)
        memcpy(larger, items, count * item_size);
    free(items);
    return larger;
}

static uint64_t priority_of(const interval *node) {
    return scramble((uintptr_t)node);
}

static int side_for(const interval *node, const interval *parent) {
    return node->start != parent->start ? node->start > parent->start : (uintptr_t)node > (uintptr_t)parent;
}

static void measure(interval *node) {
    node->reach = node->end;
    for (int side = 0; side < 2; side++)
        if (node->child[side])
            node->reach = max_u64(node->reach, node->child[side]->reach);
}

static void lift_child(interval **root, int side) {
    interval *parent = *root;
    interval *child = parent->child[side];
    parent->child[side] = child->child[!side];
    child->child[!side] = parent;
    measure(parent);
    measure(child);
    *root = child;
}

// NOLINTBEGIN(misc-no-recursion): the depth is logarithmic

void interval_insert(interval **root, interval *node) {
    if (!*root) {
        *node = (interval){node->start, node->end, node->end};
        *root = node;
        return;
    }
    int side = side_for(node, *root);
    interval_insert(&(*root)->child[side], node);
    if (priority_of((*root)->child[side]) > priority_of(*root))
        lift_child(root, side);
    else
        measure(*root);
}

void interval_remove(interval **root, interval *node) {
    if (!*root)
        return;
    if (*root == node) {
        if (!node->child[0] || !node->child[1]) {
            *root = node->child[!node->child[0]];
            return;
        }
        lift_child(root, priority_of(node->child[1]) > priority_of(node->child[0]));
    }
    interval_remove(&(*root)->child[side_for(node, *root)], node);
    measure(*root);
}

void interval_find(interval *root, uint64_t start, uint64_t end, interval_list *found) {
    for (; root && root->reach > start; root = root->child[1]) {
        interval_find(root->child[0], start, end, found);
        if (root->start >= end)
            return;
        if (root->end > start)
            LIST_ADD(*found, root);
    }
}

// NOLINTEND(misc-no-recursion)
