/* The device that the conformance suite runs on, with validation on. */
#ifndef BERTH_TESTS_TARGET_H
#define BERTH_TESTS_TARGET_H

#include "support/test.h"

/* A back end, or a built-in device to simulate. */
void target_choose(const char *name);

berth_manager *target_open(berth_config config);
/* One more manager on the device that is open. */
berth_status target_create(berth_config config, berth_manager **gpu);
/* Both expect that validation said nothing; the first also that nothing leaked. */
void target_close(void);
void target_abandon(void);

#endif
