/* The operating system: sleeping threads, time, aligned memory and shared libraries. */
#ifndef BERTH_BASE_PLATFORM_H
#define BERTH_BASE_PLATFORM_H

#include <stddef.h>
#include <stdint.h>

#include "base/atomic.h"

#ifdef _WIN32
/* An SRWLOCK and a CONDITION_VARIABLE, one pointer each, so that this header needs no <windows.h>. */
typedef struct waiting_room {
    void *door, *bell;
} waiting_room;
#else
#include <pthread.h>
typedef struct waiting_room {
    pthread_mutex_t door;
    pthread_cond_t bell;
} waiting_room;
#endif

void berth_room_init(waiting_room *room);
void berth_room_finish(waiting_room *room);
/* If `cell` holds `value`, sleeps until a wake or for about a millisecond. */
void berth_room_wait(waiting_room *room, const shared_u32 *cell, uint32_t value);
void berth_room_wake(waiting_room *room);

/* Unique among running threads, and not zero. */
uint64_t berth_thread_id(void);
void berth_thread_nap(void);
uint64_t berth_clock_ns(void);

void *berth_system_allocate(size_t size, size_t alignment);
void berth_system_free(void *memory);

typedef void (*any_function)(void);
void *berth_library_open(const char *name);
any_function berth_library_function(void *library, const char *name);
void berth_library_close(void *library);

#endif
