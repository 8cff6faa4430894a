/* Refuses lists that are submitted in an order in which one transient resource overwrites another. All of it needs the
 * submission lock. */
#ifndef BERTH_BARRIER_LIFE_ORDER_H
#define BERTH_BARRIER_LIFE_ORDER_H

#include "barrier/tracker.h"

/* Checks the lists that are being resolved, and logs the lives that they begin. */
berth_status berth__life_order_check(berth_manager *gpu, tracker *self);

/* Keeps what that logged, or takes it back. */
static inline void life_order_conclude(tracker *self, bool was_submitted) {
    if (was_submitted)
        self->submitted_lives = self->begun_lives.count;
    self->begun_lives.count = self->submitted_lives;
}

#endif
