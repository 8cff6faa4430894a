/* Implements platform.h on POSIX systems. */
#include "base/platform.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

void berth__futex_init(futex *waiters) {
    *waiters = (futex){PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};
}

void berth__futex_finish(futex *waiters) {
    pthread_cond_destroy(&waiters->condition);
    pthread_mutex_destroy(&waiters->mutex);
}

void berth__futex_wait(futex *waiters, const shared_u32 *cell, uint32_t value) {
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_nsec += 1000000; /* One millisecond, as platform.h promises. */
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    pthread_mutex_lock(&waiters->mutex);
    if (load_u32(cell) == value)
        pthread_cond_timedwait(&waiters->condition, &waiters->mutex, &until);
    pthread_mutex_unlock(&waiters->mutex);
}

void berth__futex_wake(futex *waiters) {
    pthread_mutex_lock(&waiters->mutex);
    pthread_cond_signal(&waiters->condition);
    pthread_mutex_unlock(&waiters->mutex);
}

uint64_t berth__thread_id(void) {
    return (uint64_t)(uintptr_t)pthread_self();
}

void berth__thread_pause(void) {
    nanosleep(&(struct timespec){.tv_nsec = 20000}, NULL);
}

uint64_t berth__clock_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000U + (uint64_t)now.tv_nsec;
}

void *berth__system_allocate(size_t size, size_t alignment) {
    void *memory = NULL;
    return posix_memalign(&memory, alignment < sizeof(void *) ? sizeof(void *) : alignment, size) ? NULL : memory;
}

void berth__system_free(void *memory) {
    free(memory);
}

void *berth__library_open(const char *name) {
    return dlopen(name, RTLD_NOW | RTLD_LOCAL);
}

any_function berth__library_function(void *library, const char *name) {
    /* ISO C has no cast from an object pointer to a function pointer. */
    void *symbol = dlsym(library, name);
    any_function function;
    memcpy(&function, &symbol, sizeof function);
    return function;
}

void berth__library_close(void *library) {
    dlclose(library);
}
