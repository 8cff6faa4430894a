/* Gives the tests cmocka, and records every callback that a manager makes. */
#ifndef BERTH_TESTS_TEST_H
#define BERTH_TESTS_TEST_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include <berth/berth.h>

#include "base/number.h"
#include "cli/problem.h"
#include "replay/pattern.h"

/* cmocka leaves a failed test by longjmp, which the static analyser cannot see. */
#define require(condition)              \
    do {                                \
        if (!(condition)) {             \
            fail_msg("%s", #condition); \
            abort();                    \
        }                               \
    } while (0)

#define TEST(name) static void name(void **unused_state __attribute__((unused)))
#define CASE(name) cmocka_unit_test_setup_teardown(name, watch_reset, watch_check)

/* Expects the call to succeed. */
#define OK(call) expect_status(call, BERTH_OK, NULL, __FILE__, __LINE__)
/* Expects the call to fail with `status`, and to log a message that contains `words`. */
#define FAILS(call, status, words) (watch.said[0] = '\0', expect_status(call, status, words, __FILE__, __LINE__))

/* Expects the call to succeed, or else to log a message and succeed when it is repeated. */
#define EVENTUALLY(call)                \
    do {                                \
        watch.said[0] = '\0';           \
        if ((call) != BERTH_OK) {       \
            assert_true(watch.said[0]); \
            OK(call);                   \
        }                               \
    } while (0)

#define NEVER UINT64_MAX

/* Records a manager's callbacks, and makes chosen allocations and driver calls fail. It is not thread-safe. */
typedef struct watcher {
    char said[4096];
    uint64_t violations;
    uint64_t warnings;

    uint64_t host_allocations;
    uint64_t host_bytes;
    uint64_t host_failure_at; /* the number of the one allocation to fail */

    uint64_t calls[BERTH_DRIVER_OP_COUNT];
    uint64_t all_calls;
    berth_driver_call last_call[BERTH_DRIVER_OP_COUNT];
    uint64_t call_failure_at; /* the number of the one driver call to fail, as counted by `all_calls` */
    uint64_t failures_left[BERTH_DRIVER_OP_COUNT];
    uint64_t largest_block; /* allocating a larger block fails */
    berth_status failure;   /* what a failed call returns */

    uint64_t blocks_made;
    uint64_t blocks_released;
    uint64_t blocks_made_of_type[BERTH_MAX_TYPES];
    berth_block_event last_block;
    int queue_locks;
    uint64_t queue_uses;
} watcher;

extern watcher watch;

int watch_reset(void **state);
/* Fails the test if host memory or a block has leaked, a queue is still locked, or the simulated device saw a rule
 * broken. */
int watch_check(void **state);
berth_config watched_config(void);
void expect_status(berth_status status, berth_status expected, const char *words, const char *file, int line);

/* Runs the scenario once for each of its host allocations, then once for each of its driver calls, and expects more
 * than `min_count` runs of each kind. The scenario sets `*failure_at` to `*count + nth`, and afterwards to NEVER if the
 * count never got there. */
void fail_each_in_turn(void (*scenario)(uint64_t *failure_at, const uint64_t *count, uint64_t nth), uint64_t min_count);

berth_device_info builtin_device(const char *name);
/* Returns a device with one heap and one memory type. */
berth_device_info simple_device(uint64_t heap_size, uint32_t flags);
berth_manager *open_sim(berth_device_info device);
berth_manager *open_sim_with(berth_sim_desc desc);
/* Validates the manager, destroys it, and expects no leak. */
void close_manager(berth_manager *gpu);

berth_allocation allocate(berth_manager *gpu, uint64_t size, berth_kind kind, berth_memory_desc memory);
berth_allocation_info info_of_handle(berth_manager *gpu, uint64_t id);
#define WHERE(gpu, handle) info_of_handle(gpu, (handle).id)

static inline pattern in_raw(berth_allocation raw, uint64_t size) {
    return (pattern){PATTERN_IN_RAW, raw.id, size, raw.id};
}

static inline pattern in_buffer(berth_buffer buffer, uint64_t size) {
    return (pattern){PATTERN_IN_BUFFER, buffer.id, size, buffer.id};
}

static inline pattern in_texture(berth_texture texture) {
    return (pattern){PATTERN_IN_TEXTURE, texture.id, 0, texture.id};
}

/* Returns false on a driver that accepts work and runs none. Checks of contents then compare nothing. */
bool work_executes(void);
void fill(berth_manager *gpu, pattern contents);
void expect_intact(berth_manager *gpu, pattern contents);
void expect_same_bytes(const void *seen, const void *expected, size_t size);
void expect_all_bytes(const void *bytes, size_t size, uint8_t value);
void destroy(berth_manager *gpu, pattern contents);

static inline uint64_t random_below(uint64_t *seed, uint64_t limit) {
    return scramble(++*seed) % limit;
}

/* Returns a size from 1 to 2^bits. Its upper bound is a random power of two, so small sizes are common. */
static inline uint64_t random_size(uint64_t *seed, uint32_t bits) {
    return 1 + random_below(seed, 1ULL << random_below(seed, bits + 1));
}

#endif
