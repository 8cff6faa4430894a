/* Tells the driver of tests/driver what to lack. Its queue families are graphics, compute and transfer-only, in this
 * order. The graphics and compute families can present, and the graphics family binds sparse memory. */
#ifndef BERTH_TESTS_TEST_DRIVER_H
#define BERTH_TESTS_TEST_DRIVER_H

#include <stdbool.h>

/* The settings apply to all instances once the next is created. Null restores the defaults. Separate them by spaces:
 *
 *   maxSamplerAllocationCount=1024  lowers a limit; tests/driver/settings.c lists those that can change
 *   samplerAnisotropy=0             turns off a feature of that list
 *   VK_EXT_memory_budget=0          hides a device extension
 *   VK_KHR_portability_subset=1     adds that extension, with every feature on unless turned off, as by events=0
 *   sparse_family=1                 binds sparse memory only on a fourth family, as RADV 25.0 does
 *   transfer_granularity=1          of the transfer-only family, in texels; 16 by default
 *   late=1                          a poll of a timeline sees only the values that the host has blocked for
 *
 * BERTH_TEST_DRIVER in the environment takes the same words. Other drivers ignore them. */
void test_driver_set(const char *words);

/* Does for RADV what sparse_family does for the test driver, from the next instance on. Do not bind memory on RADV's
 * sparse family: see tests/runtimes.cmake. */
void radv_set_sparse_family(bool is_separate);

#endif
