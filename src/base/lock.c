/* The slow paths of a lock, and the state that debug builds check the lock order with. */
#include "base/lock.h"

/* A few microseconds: many critical sections, and about the price of sleeping. */
#define SPINS_BEFORE_SLEEP 128

#ifndef NDEBUG
NO_INLINE uint32_t berth__held_ranks_exchange(uint32_t keep, uint32_t add) {
    static THREAD_LOCAL uint32_t held;
    uint32_t was = held;
    held = (was & keep) | add;
    return was;
}
#endif

void berth__lock_init(lock *mutex, lock_rank rank) {
    mutex->rank = rank;
    store_u32(&mutex->state, LOCK_OPEN);
    berth__futex_init(&mutex->sleepers);
}

void berth__lock_finish(lock *mutex) {
    berth__futex_finish(&mutex->sleepers);
}

void berth__lock_wait(lock *mutex) {
    for (int spin = 0; spin < SPINS_BEFORE_SLEEP; spin++) {
        spin_pause();
        if (load_u32(&mutex->state) == LOCK_OPEN && replace_u32(&mutex->state, LOCK_OPEN, LOCK_HELD))
            return;
    }
    while (exchange_u32(&mutex->state, LOCK_HELD_WITH_SLEEPERS) != LOCK_OPEN)
        berth__futex_wait(&mutex->sleepers, &mutex->state, LOCK_HELD_WITH_SLEEPERS);
}

berth_status berth__lock_before(lock *mutex, uint64_t deadline) {
    if (deadline == BERTH_FOREVER)
        lock_acquire(mutex);
    for (; deadline != BERTH_FOREVER && !lock_try(mutex); berth__thread_pause())
        if (!time_until(deadline))
            return BERTH_ERROR_TIMEOUT;
    return BERTH_OK;
}
