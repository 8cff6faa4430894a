/* A build with assertions checks the order of locks. */
#include "support/harness/test.h"

#include "base/lock.h"

#if !defined(NDEBUG) && !defined(_WIN32)

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

static lock outer;
static lock inner;

static void take_in_order(void) {
    lock_acquire(&outer);
    lock_acquire(&inner);
}

static void take_against_the_order(void) {
    lock_acquire(&inner);
    lock_acquire(&outer);
}

static void take_two_of_one_rank(void) {
    outer.rank = inner.rank;
    take_in_order();
}

static void try_against_the_order(void) {
    lock_acquire(&inner);
    lock_try(&outer);
}

static void take_after_releasing(void) {
    lock_acquire(&inner);
    lock_release(&inner);
    lock_acquire(&outer);
}

/* As another fiber would, while the holder has yielded in a callback. */
static void take_within_a_callback(void) {
    lock_acquire(&inner);
    CALL_ENGINE(lock_acquire(&outer));
}

static void take_after_a_callback(void) {
    lock_acquire(&inner);
    CALL_ENGINE((void)0);
    lock_acquire(&outer);
}

static bool aborts(void (*steps)(void)) {
    pid_t child = fork();
    if (!child) {
        close(STDERR_FILENO);
        berth__lock_init(&outer, RANK_TRANSFERS);
        berth__lock_init(&inner, RANK_SHARD);
        steps();
        _exit(0);
    }
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    return WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT;
}

TEST(waiting_against_the_order_aborts) {
    assert_true(aborts(take_against_the_order));
    assert_true(aborts(take_two_of_one_rank));
    assert_true(aborts(take_after_a_callback));
    assert_false(aborts(take_in_order));
    assert_false(aborts(try_against_the_order));
    assert_false(aborts(take_after_releasing));
    assert_false(aborts(take_within_a_callback));
}

#else

TEST(waiting_against_the_order_aborts) {
    skip();
}

#endif

TEST(a_wait_with_a_deadline_gives_up_on_a_held_lock) {
    lock mutex;
    berth__lock_init(&mutex, RANK_NONE);
    OK(berth__lock_before(&mutex, 0));
    assert_int_equal(berth__lock_before(&mutex, deadline_after(1000)), BERTH_ERROR_TIMEOUT);
    lock_release(&mutex);
    assert_false(lock_is_held(&mutex));
    berth__lock_finish(&mutex);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(waiting_against_the_order_aborts),
        CASE(a_wait_with_a_deadline_gives_up_on_a_held_lock),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
