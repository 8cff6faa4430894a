/* The operating system: sleeping threads, time, aligned memory and shared libraries. */
#ifndef BERTH_BASE_PLATFORM_H
#define BERTH_BASE_PLATFORM_H

#include <stddef.h>
#include <stdint.h>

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

void berth__futex_init(futex *sleepers);
void berth__futex_finish(futex *sleepers);
/* If `cell` holds `value`, sleeps until a wake or for about a millisecond. */
void berth__futex_wait(futex *sleepers, const shared_u32 *cell, uint32_t value);
void berth__futex_wake(futex *sleepers);

/* Unique among running threads, and not zero. */
uint64_t berth__thread_id(void);
void berth__thread_pause(void);
uint64_t berth__clock_ns(void);

void *berth__system_allocate(size_t size, size_t alignment);
void berth__system_free(void *memory);

typedef void (*any_function)(void);
void *berth__library_open(const char *name);
any_function berth__library_function(void *library, const char *name);
void berth__library_close(void *library);

#endif
