#include "base/platform.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

void berth_room_init(waiting_room *room) {
    *room = (waiting_room){PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};
}

void berth_room_finish(waiting_room *room) {
    pthread_cond_destroy(&room->bell);
    pthread_mutex_destroy(&room->door);
}

void berth_room_wait(waiting_room *room, const shared_u32 *cell, uint32_t value) {
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_nsec += 1000000;
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    pthread_mutex_lock(&room->door);
    if (load_u32(cell) == value)
        pthread_cond_timedwait(&room->bell, &room->door, &until);
    pthread_mutex_unlock(&room->door);
}

void berth_room_wake(waiting_room *room) {
    pthread_mutex_lock(&room->door);
    pthread_cond_signal(&room->bell);
    pthread_mutex_unlock(&room->door);
}

uint64_t berth_thread_id(void) {
    return (uint64_t)(uintptr_t)pthread_self();
}

void berth_thread_nap(void) {
    nanosleep(&(struct timespec){.tv_nsec = 20000}, NULL);
}

uint64_t berth_clock_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000U + (uint64_t)now.tv_nsec;
}

void *berth_system_allocate(size_t size, size_t alignment) {
    void *memory = NULL;
    return posix_memalign(&memory, alignment < sizeof(void *) ? sizeof(void *) : alignment, size) ? NULL : memory;
}

void berth_system_free(void *memory) {
    free(memory);
}

void *berth_library_open(const char *name) {
    return dlopen(name, RTLD_NOW | RTLD_LOCAL);
}

any_function berth_library_function(void *library, const char *name) {
    /* ISO C has no cast from an object pointer to a function pointer. */
    void *symbol = dlsym(library, name);
    any_function function;
    memcpy(&function, &symbol, sizeof function);
    return function;
}

void berth_library_close(void *library) {
    dlclose(library);
}
