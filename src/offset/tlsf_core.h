/* The TLSF algorithm, over any number of separate block ranges. berth_tlsf wraps it with checks for users; the memory
 * layer uses it bare, with a block range for each block.
 *
 * Invariants:
 * - The nodes of a block range tile it, in a list by address that ends in TLSF_EDGE on both sides.
 * - No two free nodes are neighbours. Each is in the bin of its size, and a bin's bit is set exactly when it has one.
 * - A used node knows which of its neighbours are free, so that freeing it need not wait for them to load.
 * - A used node's size includes its slack: the few bytes up to the next multiple of its alignment. As nodes of their
 *   own, these slivers would double the memory that each call touches.
 * - Every free node starts at a multiple of the lowest bit of `grain`. */
#ifndef BERTH_OFFSET_TLSF_CORE_H
#define BERTH_OFFSET_TLSF_CORE_H

#include <berth/offset.h>

#include "base/host.h"
#include "base/number.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "tlsf_node needs `state` to lie over the high half of `link`"
#endif

/* Bin heads and nodes share one array of words, and a node is named by the index of its first word. So one link can
 * point at a head or at a node alike, and unlinking needs no branch. */
typedef uint32_t tlsf_id;

typedef struct tlsf_node {
    union {
        struct {
            tlsf_id bin_next;
            uint32_t link; /* the word that points at this node; below 2^31, so TLSF_USED reads as clear */
        };
        struct {
            uint32_t tag; /* the caller's */
            uint8_t before_is_free;
            uint8_t after_is_free;
            uint16_t state; /* TLSF_USED plus the slack */
        };
    };
    tlsf_id before; /* by address; chains the spare nodes too */
    tlsf_id after;
    uint64_t offset;
    uint64_t size;
} tlsf_node;

#define TLSF_NODE_WORDS 8U
#define TLSF_STEP_BITS 5U /* 32 bins to each power of two */
#define TLSF_GROUPS 32U   /* of 64 bins; the last two stay empty, for a search that starts past every size */
#define TLSF_BINS (TLSF_GROUPS << 6)
#define TLSF_USED 0x8000U

/* Two nodes take the writes that would otherwise need a branch. Node 0 ends every bin, and bins start after the two
 * words of it that are touched. */
#define TLSF_NONE 0U
#define TLSF_FIRST_BIN 2U
#define TLSF_EDGE TLSF_BINS
#define TLSF_FIRST (TLSF_EDGE + TLSF_NODE_WORDS)

/* Above these, a close fit saves enough bytes to be worth a few more loads. */
#define TLSF_CAREFUL_SIZE BERTH_KIB(64)
#define TLSF_CAREFUL_ALIGNMENT 1024U
#define TLSF_CAREFUL_PROBES 12U

typedef struct tlsf {
    uint32_t *words;
    tlsf_id spare; /* nodes that describe nothing */
    uint32_t word_count;
    uint64_t spare_count;
    uint64_t grain;      /* a run of ones down to the lowest bit of any size taken */
    uint64_t slack_mask; /* the most slack that a node gets */
    uint64_t
        offset_mask; /* the bits of an offset that alignment applies to; a caller may number block ranges in the rest */
    uint64_t bin_bits[TLSF_GROUPS];
} tlsf;

berth_status berth__tlsf_core_init(tlsf *core, const host_callbacks *callbacks, uint64_t offset_mask, uint64_t nodes);
void berth__tlsf_core_finish(tlsf *core, const host_callbacks *callbacks);
berth_status berth__tlsf_core_add_nodes(tlsf *core, const host_callbacks *callbacks, uint64_t spare_count);

/* The smallest fit among at most `probes` of the ranges that may or may not hold the request. */
tlsf_id berth__tlsf_core_find_near(const tlsf *core, uint64_t size, uint64_t alignment, uint32_t probes);

/* TLSF_NONE only if no free node holds the request. */
tlsf_id berth__tlsf_core_find_any(const tlsf *core, uint64_t size, uint64_t alignment);

/* For a range that lies from `low` to `high`: a close fit, or with `lowest` the first by offset. It may look at every
 * node. */
tlsf_id berth__tlsf_core_find_within(const tlsf *core, uint64_t size, uint64_t alignment, uint64_t low, uint64_t high,
                                     bool lowest);
/* The size of a free node that is within a bin of the largest. */
uint64_t berth__tlsf_core_largest_about(const tlsf *core);

/* The most that a used node can hold without moving. */
uint64_t berth__tlsf_core_room(const tlsf *core, tlsf_id id);
/* To a size within its room, with no slack. Takes a spare node. */
void berth__tlsf_core_resize(tlsf *core, tlsf_id id, uint64_t size);
/* Turns all slack into free ranges and makes no more, for when the last bytes matter. Linear, but done once. */
berth_status berth__tlsf_core_end_slack(tlsf *core, const host_callbacks *callbacks);

/* Adds to the counts and sizes in `stats`. Slack counts as free. */
void berth__tlsf_core_stats(const tlsf *core, berth_space_stats *stats);
/* Null, or the first broken invariant. */
const char *berth__tlsf_core_validate(const tlsf *core);

FORCE_INLINE tlsf_node *tlsf_at(const uint32_t *words, size_t id) {
    return (tlsf_node *)(words + id);
}

FORCE_INLINE bool tlsf_is_free(const tlsf_node *node) {
    return node->state < TLSF_USED;
}

/* Of a used node. */
FORCE_INLINE uint32_t tlsf_slack(const tlsf_node *node) {
    return node->state - TLSF_USED;
}

/* Makes sure of the two nodes that a split may need. Pointers to nodes do not survive it. */
FORCE_INLINE berth_status tlsf_reserve(tlsf *core, const host_callbacks *callbacks) {
    return LIKELY(core->spare_count >= 2) ? BERTH_OK : berth__tlsf_core_add_nodes(core, callbacks, 2);
}

FORCE_INLINE uint32_t tlsf_bin_of(uint64_t size) {
    uint32_t shift = highest_bit(size | 1U << TLSF_STEP_BITS) - TLSF_STEP_BITS;
    return (shift << TLSF_STEP_BITS) + (uint32_t)(size >> shift) + (TLSF_FIRST_BIN - 1);
}

/* The first bin from `bin` on that has a node, else 0. A summary bit for each group would bound this loop more tightly,
 * but keeping it up costs every call more than the loop does. */
FORCE_INLINE uint32_t tlsf_next_bin(const tlsf *core, uint32_t bin) {
    uint64_t bits = core->bin_bits[bin / 64] >> bin % 64;
    if (LIKELY(bits))
        return bin + lowest_bit(bits);
    for (uint32_t group = bin / 64 + 1; group < TLSF_GROUPS; group++)
        if (core->bin_bits[group])
            return group * 64 + lowest_bit(core->bin_bits[group]);
    return 0;
}

FORCE_INLINE void tlsf_bin_insert(tlsf *core, uint32_t *words, tlsf_id id, uint64_t size) {
    uint32_t bin = tlsf_bin_of(size);
    tlsf_id head = words[bin];
    tlsf_at(words, id)->bin_next = head;
    words[head + 1] = id;
    tlsf_at(words, id)->link = bin;
    words[bin] = id;
    core->bin_bits[bin / 64] |= 1ULL << bin % 64;
}

FORCE_INLINE void tlsf_bin_remove(tlsf *core, uint32_t *words, tlsf_id id) {
    uint32_t link = tlsf_at(words, id)->link;
    tlsf_id next = tlsf_at(words, id)->bin_next;
    words[link] = next;
    words[next + 1] = link;
    /* A node lies above every bin, so this holds only of a bin's one node. */
    uint64_t emptied = (link | next) < TLSF_BINS;
    core->bin_bits[link / 64 % TLSF_GROUPS] ^= emptied << link % 64;
}

FORCE_INLINE void tlsf_node_return(tlsf *core, const uint32_t *words, tlsf_id id) {
    tlsf_at(words, id)->before = core->spare;
    core->spare = id;
    core->spare_count++;
}

/* Makes a free node between two neighbours, neither of them free. Takes a spare node. */
FORCE_INLINE tlsf_id tlsf_add_free(tlsf *core, uint32_t *words, tlsf_id before, tlsf_id after, uint64_t offset,
                                   uint64_t size) {
    tlsf_id id = core->spare;
    tlsf_node *node = tlsf_at(words, id);
    core->spare = node->before;
    core->spare_count--;
    node->before = before;
    node->offset = offset;
    tlsf_at(words, before)->after = id;
    tlsf_at(words, before)->after_is_free = true;
    node->after = after;
    node->size = size;
    tlsf_at(words, after)->before = id;
    tlsf_at(words, after)->before_is_free = true;
    tlsf_bin_insert(core, words, id, size);
    return id;
}

/* Returns the block range's one node. Takes a spare node. `offset` is 0 within `offset_mask`. */
static inline tlsf_id tlsf_add_span(tlsf *core, uint64_t offset, uint64_t size) {
    return tlsf_add_free(core, core->words, TLSF_EDGE, TLSF_EDGE, offset, size);
}

/* For a core with one block range, which ends at `end`. Takes a spare node. */
void berth__tlsf_core_extend(tlsf *core, uint64_t end, uint64_t more);

/* `id` is a free node that covers its block range. */
static inline void tlsf_remove_span(tlsf *core, tlsf_id id) {
    tlsf_bin_remove(core, core->words, id);
    tlsf_node_return(core, core->words, id);
}

/* Whether tlsf_find and tlsf_take will make no call and no division. A caller that tests this gets them compiled so. */
FORCE_INLINE bool tlsf_is_plain(uint64_t size, uint64_t alignment) {
    return size - 1 < TLSF_CAREFUL_SIZE && alignment - 1 < TLSF_CAREFUL_ALIGNMENT && is_power_of_two(alignment);
}

/* A free node that holds the request, in constant time, or TLSF_NONE. It may miss a close fit. */
FORCE_INLINE tlsf_id tlsf_find(const tlsf *core, uint64_t size, uint64_t alignment) {
    /* Asking for the worst padding up front means that slivers are never looked at. */
    uint64_t worst_padding = (alignment - 1) & (LIKELY(is_power_of_two(alignment)) ? core->grain : UINT64_MAX);
    if (UNLIKELY(!tlsf_is_plain(size, alignment))) {
        tlsf_id close = berth__tlsf_core_find_near(core, size, alignment, TLSF_CAREFUL_PROBES);
        if (close || size + worst_padding < size)
            return close;
    }
    return core->words[tlsf_next_bin(core, tlsf_bin_of(size + worst_padding - 1) + 1)];
}

/* Cuts the request out of a node that holds it, and returns its offset. The node then is the used range. */
FORCE_INLINE uint64_t tlsf_take(tlsf *core, tlsf_id id, uint64_t size, uint64_t alignment, uint32_t tag) {
    uint32_t *words = core->words;
    tlsf_node *node = tlsf_at(words, id);
    uint64_t offset = node->offset;
    uint64_t padding = (0 - offset) & (alignment - 1);
    uint64_t slack = (0 - size) & (alignment - 1) & core->slack_mask;
    if (UNLIKELY(!is_power_of_two(alignment))) {
        padding = padding_for(offset & core->offset_mask, alignment);
        slack = 0;
        core->grain = UINT64_MAX;
    }
    uint64_t rest = node->size - padding - size;
    if (UNLIKELY(slack > rest))
        slack = rest;
    size += slack;
    rest -= slack;
    core->grain |= size | (0 - size);
    tlsf_bin_remove(core, words, id);
    node->tag = tag;
    node->before_is_free = node->after_is_free = false;
    node->state = (uint16_t)(TLSF_USED + slack);
    node->size = size;
    tlsf_at(words, node->before)->after_is_free = false;
    if (UNLIKELY(padding)) {
        tlsf_add_free(core, words, node->before, id, offset, padding);
        node->offset = offset += padding;
    }
    if (rest)
        tlsf_add_free(core, words, id, node->after, offset + size, rest);
    else
        tlsf_at(words, node->after)->before_is_free = false;
    return offset;
}

/* Frees a used node. It then is the free range, merged with its neighbours. */
FORCE_INLINE void tlsf_give(tlsf *core, tlsf_id id) {
    uint32_t *words = core->words;
    tlsf_node *node = tlsf_at(words, id);
    uint64_t size = node->size;
    tlsf_id before = node->before;
    tlsf_id after = node->after;
    tlsf_node *left = tlsf_at(words, before);
    tlsf_node *right = tlsf_at(words, after);
    if (node->before_is_free) {
        tlsf_bin_remove(core, words, before);
        size += left->size;
        node->offset = left->offset;
        node->before = left->before;
        tlsf_at(words, left->before)->after = id;
        tlsf_node_return(core, words, before);
    } else {
        left->after_is_free = true;
    }
    if (node->after_is_free) {
        tlsf_bin_remove(core, words, after);
        size += right->size;
        node->after = right->after;
        tlsf_at(words, right->after)->before = id;
        tlsf_node_return(core, words, after);
    } else {
        right->before_is_free = true;
    }
    node->size = size;
    tlsf_bin_insert(core, words, id, size);
}

#endif
