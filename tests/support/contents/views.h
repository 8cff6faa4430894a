/* Checks that a view still points to its resource. */
#ifndef BERTH_TESTS_VIEWS_H
#define BERTH_TESTS_VIEWS_H

#include "support/harness/test.h"

/* `desc` is the one that the view was made from. The check looks at what Berth would give the driver, so it needs no
 * shader and works on every back end. No other thread may be moving the resource. */
void expect_view_in_place(berth_manager *gpu, berth_view view, const berth_view_desc *desc);

#endif
