/* Passes settings to the test driver through the environment. */
#include "support/target/test_driver.h"

#include "support/harness/test.h"

static void set_variable(const char *name, const char *value) {
#ifdef _WIN32
    assert_false(_putenv_s(name, value));
#else
    assert_false(setenv(name, value, true));
#endif
}

void test_driver_set(const char *words) {
    set_variable("BERTH_TEST_DRIVER", words ? words : "");
}

void radv_set_sparse_family(bool is_separate) {
    set_variable("radv_legacy_sparse_binding", is_separate ? "false" : "true");
}
