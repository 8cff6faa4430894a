/* Proves that a view follows its resource when another thread moves or destroys it while the view is being created. */
#include "descriptor/descriptors.h"
#include "support/contents/views.h"
#include "support/harness/threads.h"

/* The thread that is held up may wake early by itself, so each order is tried several times. */
#define ROUNDS 8

typedef struct race {
    berth_manager *gpu;
    berth_pool pool;
    berth_view_desc desc;
    berth_view view;
    bool replaces;
    bool moves;
    shared_u32 may_view;
} race;

/* Returns once the other thread has checked its resource and sleeps on the descriptors' lock. The lock is opened
 * without waking it, which gives this thread about a millisecond. */
static void hold_up_the_view(race *self) {
    lock *mutex = &descriptors_in(self->gpu)->base.mutex;
    lock_acquire(mutex);
    store_u32(&self->may_view, true);
    while (load_u32(&mutex->state) != LOCK_HELD_WITH_SLEEPERS)
        berth__thread_pause();
    lock_exempt(mutex);
    store_u32(&mutex->state, LOCK_OPEN);
}

static berth_status hold_up_during_the_copy(void *user, const berth_driver_call *call) {
    race *self = user;
    if (call->op == BERTH_DRIVER_SUBMIT && !load_u32(&self->may_view))
        hold_up_the_view(self);
    return BERTH_OK;
}

static uint32_t take_part(void *shared, uint32_t thread) {
    race *self = shared;
    berth_defragment_result done;
    if (thread == 0 && self->moves)
        return berth_defragment(self->gpu, NULL, &done) != BERTH_OK || done.moves != 1;
    if (thread == 0) {
        hold_up_the_view(self);
        return berth_buffer_destroy(self->gpu, self->desc.buffer) != BERTH_OK;
    }
    while (!load_u32(&self->may_view))
        berth__thread_pause();
    return (self->replaces ? berth_view_replace(self->gpu, self->view, &self->desc)
                           : berth_view_create(self->gpu, &self->desc, &self->view)) != BERTH_OK;
}

static void open_race(race *self) {
    berth_pool_desc desc = {"scene", .size = BERTH_MIB(1), .flags = BERTH_MEMORY_MOVABLE};
    berth_buffer hole;
    OK(berth_sim_create(&(berth_sim_desc){.config = {.on_driver_call = hold_up_during_the_copy, .user = self}},
                        &self->gpu));
    OK(berth_pool_create(self->gpu, &desc, &self->pool));
    berth_buffer_desc buffer = {BERTH_KIB(400), BERTH_BUFFER_SHADER_READ, .memory.pool = self->pool};
    OK(berth_buffer_create(self->gpu, &buffer, &hole));
    buffer.size = BERTH_KIB(100);
    OK(berth_buffer_create(self->gpu, &buffer, &self->desc.buffer));
    OK(berth_buffer_destroy(self->gpu, hole));
    OK(berth_view_create(self->gpu, &(berth_view_desc){0}, &self->view));
}

static void close_race(race *self) {
    berth_sim_state state;
    OK(berth_pool_destroy(self->gpu, self->pool));
    OK(berth_wait_idle(self->gpu, BERTH_FOREVER));
    OK(berth_sim_state_get(self->gpu, &state));
    assert_int_equal(state.views, 0);
    assert_int_equal(state.violations, 0);
    close_manager(self->gpu);
}

TEST(a_view_that_is_made_during_a_move_follows_it) {
    for (int round = 0; round < 2 * ROUNDS; round++) {
        race self = {.replaces = round % 2, .moves = true};
        open_race(&self);
        assert_int_equal(run_threads(2, take_part, &self), 0);
        expect_view_in_place(self.gpu, self.view, &self.desc);
        close_race(&self);
    }
}

TEST(a_view_that_is_made_during_destruction_goes_with_its_resource) {
    for (int round = 0; round < 2 * ROUNDS; round++) {
        race self = {.replaces = round % 2};
        open_race(&self);
        assert_int_equal(run_threads(2, take_part, &self), 0);
        close_race(&self);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_view_that_is_made_during_a_move_follows_it),
        CASE(a_view_that_is_made_during_destruction_goes_with_its_resource),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
