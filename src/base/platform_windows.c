/* Implements platform.h on Windows. */
#include "base/platform.h"

#include <malloc.h>
#include <windows.h>

void berth__futex_init(futex *waiters) {
    InitializeSRWLock((SRWLOCK *)&waiters->mutex);
    InitializeConditionVariable((CONDITION_VARIABLE *)&waiters->condition);
}

void berth__futex_finish(futex *waiters) {
    (void)waiters;
}

void berth__futex_wait(futex *waiters, const shared_u32 *cell, uint32_t value) {
    SRWLOCK *mutex = (SRWLOCK *)&waiters->mutex;
    AcquireSRWLockExclusive(mutex);
    if (load_u32(cell) == value)
        SleepConditionVariableSRW((CONDITION_VARIABLE *)&waiters->condition, mutex, 1, 0);
    ReleaseSRWLockExclusive(mutex);
}

void berth__futex_wake(futex *waiters) {
    SRWLOCK *mutex = (SRWLOCK *)&waiters->mutex;
    AcquireSRWLockExclusive(mutex);
    WakeConditionVariable((CONDITION_VARIABLE *)&waiters->condition);
    ReleaseSRWLockExclusive(mutex);
}

uint64_t berth__thread_id(void) {
    return GetCurrentThreadId();
}

void berth__thread_pause(void) {
    Sleep(0);
}

uint64_t berth__clock_ns(void) {
    LARGE_INTEGER now;
    LARGE_INTEGER frequency;
    QueryPerformanceCounter(&now);
    QueryPerformanceFrequency(&frequency);
    uint64_t ticks = (uint64_t)now.QuadPart;
    uint64_t per_second = (uint64_t)frequency.QuadPart;
    return ticks / per_second * 1000000000U + ticks % per_second * 1000000000U / per_second;
}

void *berth__system_allocate(size_t size, size_t alignment) {
    return _aligned_malloc(size, alignment);
}

void berth__system_free(void *memory) {
    _aligned_free(memory);
}

void *berth__library_open(const char *name) {
    return LoadLibraryExA(name, NULL, LOAD_LIBRARY_SEARCH_DEFAULT_DIRS);
}

any_function berth__library_function(void *library, const char *name) {
    return (any_function)GetProcAddress((HMODULE)library, name);
}

void berth__library_close(void *library) {
    FreeLibrary((HMODULE)library);
}
