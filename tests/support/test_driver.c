#include "support/test_driver.h"

#include "support/test.h"

void test_driver_set(const char *words) {
#ifdef _WIN32
    assert_false(_putenv_s("BERTH_TEST_DRIVER", words ? words : ""));
#else
    assert_false(setenv("BERTH_TEST_DRIVER", words ? words : "", true));
#endif
}
