/* Runs a test function on several threads at once. */
#ifndef BERTH_TESTS_THREADS_H
#define BERTH_TESTS_THREADS_H

#include <stdint.h>

/* Runs `work` on each of `count` threads at once, and returns the sum of their results. cmocka cannot fail a test from
 * another thread, so each thread returns how many things went wrong. */
uint32_t run_threads(uint32_t count, uint32_t (*work)(void *shared, uint32_t thread), void *shared);

#endif
