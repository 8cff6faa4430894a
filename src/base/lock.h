/* A mutex whose uncontended path is inline, and which tells its caller of contention. Waiters spin briefly and then
 * sleep, so a low-priority holder is never starved. Not recursive. */
#ifndef BERTH_BASE_LOCK_H
#define BERTH_BASE_LOCK_H

#include <berth/frame.h>

#include "base/number.h"
#include "base/platform.h"

enum {
    LOCK_OPEN,
    LOCK_HELD,
    LOCK_HELD_WITH_SLEEPERS
};

typedef struct lock {
    shared_u32 state;
    waiting_room room;
} lock;

void berth_lock_init(lock *mutex);
void berth_lock_finish(lock *mutex);
void berth_lock_wait(lock *mutex);

static inline uint64_t deadline_after(uint64_t timeout_ns) {
    return timeout_ns ? add_saturated(berth_clock_ns(), timeout_ns) : 0;
}

static inline uint64_t time_until(uint64_t deadline) {
    return deadline == BERTH_FOREVER || !deadline ? deadline : subtract_or_zero(deadline, berth_clock_ns());
}

/* Takes the lock, or returns BERTH_ERROR_TIMEOUT. It is for a lock whose holder may be waiting for the GPU. */
berth_status berth_lock_before(lock *mutex, uint64_t deadline);

/* Returns whether it had to wait. */
FORCE_INLINE bool lock_acquire(lock *mutex) {
    if (LIKELY(replace_u32(&mutex->state, LOCK_OPEN, LOCK_HELD)))
        return false;
    berth_lock_wait(mutex);
    return true;
}

static inline bool lock_try(lock *mutex) {
    return replace_u32(&mutex->state, LOCK_OPEN, LOCK_HELD);
}

/* An exchange would double the price of the lock. Without it, a thread that marks itself between the load and the store
 * is not woken: it sees the store before it sleeps, unless this thread is preempted just there, and sleeps are short.
 */
FORCE_INLINE void lock_release(lock *mutex) {
    uint32_t was = load_u32(&mutex->state);
    store_u32(&mutex->state, LOCK_OPEN);
    if (UNLIKELY(was == LOCK_HELD_WITH_SLEEPERS))
        berth_room_wake(&mutex->room);
}

#endif
