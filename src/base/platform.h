/* The operating system: sleeping threads, time, aligned memory and shared libraries. */
#ifndef BERTH_BASE_PLATFORM_H
#define BERTH_BASE_PLATFORM_H

#include <stddef.h>

#include "base/atomic.h"

#ifdef _WIN32
/* An SRWLOCK and a CONDITION_VARIABLE, one pointer each, so that this header needs no <windows.h>. */
typedef struct futex {
    void *mutex, *condition;
} futex;
#else
#include <pthread.h>
typedef struct futex {
    pthread_mutex_t mutex;
    pthread_cond_t condition;
} futex;
#endif

/* Prepares a futex: a place where threads sleep until an atomic variable changes. */
void berth__futex_init(futex *waiters);

/* Destroys a futex on which no thread sleeps. */
void berth__futex_finish(futex *waiters);

/* If `cell` holds `value`, sleeps until it is woken or for about a millisecond. Check the variable again after it. */
void berth__futex_wait(futex *waiters, const shared_u32 *cell, uint32_t value);

/* Wakes one sleeping thread, if there is any. */
void berth__futex_wake(futex *waiters);

/* Returns a number that is unique among running threads, and not 0. */
uint64_t berth__thread_id(void);

/* Lets other threads run for a moment. */
void berth__thread_pause(void);

/* Returns the time of a monotonic clock, in nanoseconds. */
uint64_t berth__clock_ns(void);

/* Allocates aligned memory from the C library, or returns null. */
void *berth__system_allocate(size_t size, size_t alignment);

/* Frees memory from berth__system_allocate. */
void berth__system_free(void *memory);

typedef void (*any_function)(void);

/* Loads a shared library, or returns null. */
void *berth__library_open(const char *name);

/* Returns a library's function, to be cast to its real type, or null if there is none. */
any_function berth__library_function(void *library, const char *name);

/* Unloads a library from berth__library_open. */
void berth__library_close(void *library);

#endif
