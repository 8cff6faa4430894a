#include "base/platform.h"

#include <malloc.h>
#include <windows.h>

void berth_room_init(waiting_room *room) {
    InitializeSRWLock((SRWLOCK *)&room->door);
    InitializeConditionVariable((CONDITION_VARIABLE *)&room->bell);
}

void berth_room_finish(waiting_room *room) {
    (void)room;
}

void berth_room_wait(waiting_room *room, const shared_u32 *cell, uint32_t value) {
    SRWLOCK *door = (SRWLOCK *)&room->door;
    AcquireSRWLockExclusive(door);
    if (load_u32(cell) == value)
        SleepConditionVariableSRW((CONDITION_VARIABLE *)&room->bell, door, 1, 0);
    ReleaseSRWLockExclusive(door);
}

void berth_room_wake(waiting_room *room) {
    SRWLOCK *door = (SRWLOCK *)&room->door;
    AcquireSRWLockExclusive(door);
    WakeConditionVariable((CONDITION_VARIABLE *)&room->bell);
    ReleaseSRWLockExclusive(door);
}

uint64_t berth_thread_id(void) {
    return GetCurrentThreadId();
}

void berth_thread_nap(void) {
    Sleep(0);
}

uint64_t berth_clock_ns(void) {
    LARGE_INTEGER now;
    LARGE_INTEGER frequency;
    QueryPerformanceCounter(&now);
    QueryPerformanceFrequency(&frequency);
    uint64_t ticks = (uint64_t)now.QuadPart;
    uint64_t per_second = (uint64_t)frequency.QuadPart;
    return ticks / per_second * 1000000000U + ticks % per_second * 1000000000U / per_second;
}

void *berth_system_allocate(size_t size, size_t alignment) {
    return _aligned_malloc(size, alignment);
}

void berth_system_free(void *memory) {
    _aligned_free(memory);
}

void *berth_library_open(const char *name) {
    return LoadLibraryExA(name, NULL, LOAD_LIBRARY_SEARCH_DEFAULT_DIRS);
}

any_function berth_library_function(void *library, const char *name) {
    return (any_function)GetProcAddress((HMODULE)library, name);
}

void berth_library_close(void *library) {
    FreeLibrary((HMODULE)library);
}
