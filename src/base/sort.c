/* A radix sort that skips the bits in which all keys agree. Sorting is much of a small problem's time. */
#include "pack/pack_job.h"

#define PACK_DIGIT_BITS 8
#define PACK_DIGITS (1U << PACK_DIGIT_BITS)

static void sort_by_digit(const pack_key *from, pack_key *to, uint32_t count, uint32_t shift) {
    uint32_t places[PACK_DIGITS] = {0};
    for (uint32_t index = 0; index < count; index++)
        places[from[index].key >> shift & (PACK_DIGITS - 1)]++;
    for (uint32_t digit = 0, before = 0; digit < PACK_DIGITS; digit++) {
        uint32_t these = places[digit];
        places[digit] = before;
        before += these;
    }
    for (uint32_t index = 0; index < count; index++)
        to[places[from[index].key >> shift & (PACK_DIGITS - 1)]++] = from[index];
}

const pack_key *berth_pack_sort(pack_key *keys, uint32_t count) {
    uint64_t differing = 0;
    for (uint32_t index = 1; index < count; index++)
        differing |= keys[index].key ^ keys[0].key;
    pack_key *spare = keys + count;
    while (differing) {
        uint32_t shift = lowest_bit(differing);
        differing &= ~((uint64_t)(PACK_DIGITS - 1) << shift);
        sort_by_digit(keys, spare, count, shift);
        pack_key *sorted = spare;
        spare = keys;
        keys = sorted;
    }
    return keys;
}
