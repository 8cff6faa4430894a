/* Atomic variables, written by hand because MSVC has no <stdatomic.h> by default. Loads acquire, stores release, and
 * read-modify-write operations do both. */
#ifndef BERTH_BASE_ATOMIC_H
#define BERTH_BASE_ATOMIC_H

#include "base/compiler.h"

typedef struct shared_u32 {
    volatile uint32_t value;
} shared_u32;

typedef struct shared_u64 {
    _Alignas(8) volatile uint64_t value;
} shared_u64;

typedef struct shared_pointer {
    void *volatile value;
} shared_pointer;

#if defined(__GNUC__)

/* Defines load_<name> and store_<name>. */
#define SHARED_ACCESSORS(name, type)                                  \
    static inline type load_##name(const shared_##name *cell) {       \
        return __atomic_load_n(&cell->value, __ATOMIC_ACQUIRE);       \
    }                                                                 \
    static inline void store_##name(shared_##name *cell, type next) { \
        __atomic_store_n(&cell->value, next, __ATOMIC_RELEASE);       \
    }

/* Stores `next`, and returns the old value. */
static inline uint32_t exchange_u32(shared_u32 *cell, uint32_t next) {
    return __atomic_exchange_n(&cell->value, next, __ATOMIC_ACQ_REL);
}

/* Compare-and-swap: stores `next` if the value is `expected`, and returns whether it did. */
static inline bool replace_u32(shared_u32 *cell, uint32_t expected, uint32_t next) {
    return __atomic_compare_exchange_n(&cell->value, &expected, next, false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE);
}

/* Adds `amount`, and returns the new value. */
static inline uint32_t add_u32(shared_u32 *cell, int32_t amount) {
    return __atomic_add_fetch(&cell->value, (uint32_t)amount, __ATOMIC_ACQ_REL);
}

/* Tells the processor that the thread is spinning. */
static inline void spin_pause(void) {
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

#else

#include <intrin.h>

#if defined(_M_ARM64)
#define SHARED_FENCE() __dmb(_ARM64_BARRIER_ISH)
#define spin_pause __yield
#else
#define SHARED_FENCE() _ReadWriteBarrier()
#define spin_pause _mm_pause
#endif

#define SHARED_ACCESSORS(name, type)                                  \
    static inline type load_##name(const shared_##name *cell) {       \
        type seen = cell->value;                                      \
        SHARED_FENCE();                                               \
        return seen;                                                  \
    }                                                                 \
    static inline void store_##name(shared_##name *cell, type next) { \
        SHARED_FENCE();                                               \
        cell->value = next;                                           \
    }

static inline uint32_t exchange_u32(shared_u32 *cell, uint32_t next) {
    return (uint32_t)_InterlockedExchange((volatile long *)&cell->value, (long)next);
}

static inline bool replace_u32(shared_u32 *cell, uint32_t expected, uint32_t next) {
    return _InterlockedCompareExchange((volatile long *)&cell->value, (long)next, (long)expected) == (long)expected;
}

static inline uint32_t add_u32(shared_u32 *cell, int32_t amount) {
    return (uint32_t)_InterlockedExchangeAdd((volatile long *)&cell->value, amount) + (uint32_t)amount;
}

#endif

SHARED_ACCESSORS(u32, uint32_t)
SHARED_ACCESSORS(u64, uint64_t)
SHARED_ACCESSORS(pointer, void *)

#endif
