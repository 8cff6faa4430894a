/* Integer arithmetic for sizes, offsets and alignments, with care for overflow. */
#ifndef BERTH_BASE_NUMBER_H
#define BERTH_BASE_NUMBER_H

#include "base/compiler.h"

static inline uint64_t min_u64(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

static inline uint32_t at_least_one(uint32_t count) {
    return count ? count : 1;
}

/* Whether `value` is a power of two, or 0. */
static inline bool is_power_of_two(uint64_t value) {
    return (value & (value - 1)) == 0;
}

static inline uint64_t subtract_or_zero(uint64_t a, uint64_t b) {
    return a > b ? a - b : 0;
}

static inline uint64_t add_saturated(uint64_t a, uint64_t b) {
    return a + b < a ? UINT64_MAX : a + b;
}

static inline uint64_t multiply_saturated(uint64_t a, uint64_t b) {
    return b && a > UINT64_MAX / b ? UINT64_MAX : a * b;
}

/* Returns the distance from `offset` up to a multiple of `alignment`, which is any number but 0. Cannot overflow. */
static inline uint64_t padding_for(uint64_t offset, uint64_t alignment) {
    if (LIKELY(is_power_of_two(alignment)))
        return (0 - offset) & (alignment - 1);
    assert(alignment);
    uint64_t past = offset % alignment;
    return past ? alignment - past : 0;
}

/* Rounds up to a multiple of any number but 0. The caller ensures that the result fits. */
static inline uint64_t round_up(uint64_t value, uint64_t multiple) {
    return value + padding_for(value, multiple);
}

static inline uint64_t round_down(uint64_t value, uint64_t multiple) {
    return value - value % multiple;
}

static inline uint64_t divide_up(uint64_t value, uint64_t divisor) {
    return value / divisor + (value % divisor != 0);
}

/* Euclid's algorithm. It stops early for equal numbers and for 1, which are the common cases among alignments. */
static inline uint64_t greatest_common_divisor(uint64_t a, uint64_t b) {
    while (b && a != b && a != 1) {
        uint64_t remainder = a % b;
        a = b;
        b = remainder;
    }
    return a;
}

/* Returns the least common multiple of two alignments, or UINT64_MAX if it overflows. Neither may be 0. */
static inline uint64_t common_alignment(uint64_t a, uint64_t b) {
    if (is_power_of_two(a) && is_power_of_two(b))
        return max_u64(a, b);
    return multiply_saturated(a / greatest_common_divisor(a, b), b);
}

/* Whether [offset, offset + size) lies in [0, limit), without overflow. */
static inline bool range_within(uint64_t offset, uint64_t size, uint64_t limit) {
    return offset <= limit && size <= limit - offset;
}

/* Hashes a number: every bit of the result depends on every bit of the value. */
static inline uint64_t scramble(uint64_t value) {
    value = (value ^ (value >> 32)) * 0x9E3779B97F4A7C15ULL;
    value = (value ^ (value >> 29)) * 0xD6E8FEB86659FD93ULL;
    return value ^ (value >> 32);
}

#endif
