/* Everything that is spelled differently from one compiler to the next. */
#ifndef BERTH_BASE_COMPILER_H
#define BERTH_BASE_COMPILER_H

#include <assert.h>
#include <stdbool.h>
#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* The distance that keeps two threads' data apart: two 64-byte lines, since processors fetch them in pairs. */
#define CACHE_LINE 128

#if defined(__GNUC__)

#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define FORCE_INLINE static inline __attribute__((always_inline))
#define NO_INLINE __attribute__((noinline))
#define THREAD_LOCAL _Thread_local
#define COLD __attribute__((cold, noinline))
#if defined(__x86_64__) /* There the built-in would prefetch only for reading. */
#define PREFETCH_TO_WRITE(address) __asm__("prefetchw (%0)" : : "r"(address))
#else
#define PREFETCH_TO_WRITE(address) __builtin_prefetch((const void *)(address), 1)
#endif
#if defined(__MINGW32__) && !defined(__clang__)
#define PRINTF_LIKE(text, first) __attribute__((format(gnu_printf, text, first)))
#else
#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))
#endif

/* Returns the index of the lowest set bit. `word` must not be 0. */
static inline uint32_t lowest_bit(uint64_t word) {
    return (uint32_t)__builtin_ctzll(word);
}

/* Returns the index of the highest set bit. `word` must not be 0. */
static inline uint32_t highest_bit(uint64_t word) {
    return 63 ^ (uint32_t)__builtin_clzll(word);
}

#elif defined(_MSC_VER) && defined(_WIN64)

#include <intrin.h>

#define LIKELY(condition) (condition)
#define UNLIKELY(condition) (condition)
#define FORCE_INLINE static __forceinline
#define NO_INLINE __declspec(noinline)
#define THREAD_LOCAL __declspec(thread)
#define COLD __declspec(noinline)
#define PREFETCH_TO_WRITE(address) ((void)(address))
#define PRINTF_LIKE(text, first)

static inline uint32_t lowest_bit(uint64_t word) {
    unsigned long bit;
    _BitScanForward64(&bit, word);
    return bit;
}

static inline uint32_t highest_bit(uint64_t word) {
    unsigned long bit;
    _BitScanReverse64(&bit, word);
    return bit;
}

#else
#error "Berth needs GCC, Clang or 64-bit MSVC"
#endif

#endif
