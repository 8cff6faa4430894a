#include "memory/suballoc/pool.h"

void berth_pool_init(pool *self, uint32_t number, uint32_t generation) {
    self->number = number;
    store_u32(&self->generation, generation);
    berth_lock_init(&self->growth, RANK_POOL_GROWTH);
    berth_lane_init(&self->first_lane, self);
    store_pointer(&self->lanes[0], &self->first_lane);
    store_u32(&self->lane_count, 1);
}

void berth_pool_finish(pool *self, const host *engine) {
    for (uint32_t number = 1; number < load_u32(&self->lane_count); number++) {
        lane *claimed = pool_lane(self, number);
        berth_lane_finish(claimed, engine);
        HOST_DELETE(engine, claimed);
    }
    berth_lane_finish(&self->first_lane, engine);
    berth_lock_finish(&self->growth);
}

/* Lanes are claimed in turn, so that of a thread that has ended is taken over in time. */
static void claim_lane(pool *self, const host *engine) {
    uint32_t number = 1 + self->claims % (MAX_LANES - 1);
    if (number == load_u32(&self->lane_count)) {
        /* Without host memory the thread just stays where it is, so there is no error to log. */
        lane *made = HOST_NEW(&(host){.memory = engine->memory}, lane);
        if (!made)
            return;
        berth_lane_init(made, self);
        made->number = number;
        store_pointer(&self->lanes[number], made);
        store_u32(&self->lane_count, number + 1);
    }
    store_u64(&self->lane_threads[number], berth_thread_id());
    self->claims++;
}

void berth_pool_claim_lane(pool *self, const host *engine) {
    lane *crowded = &self->first_lane;
    lock_acquire(&self->growth);
    if (load_u32(&crowded->collisions) >= COLLISIONS_TO_SPLIT) {
        store_u32(&crowded->collisions, 0);
        claim_lane(self, engine);
    }
    lock_release(&self->growth);
}
