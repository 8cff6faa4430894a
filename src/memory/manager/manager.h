/* Creates a manager over a back end. */
#ifndef BERTH_MEMORY_MANAGER_MANAGER_H
#define BERTH_MEMORY_MANAGER_MANAGER_H

#include "memory/context/context.h"

/* Creates the manager, as the last step of each back end's create function. The manager owns `driver` from then on.
 * On failure it logs, and finishes `driver`. */
berth_status berth__manager_create(backend *driver, berth_manager **gpu);

#endif
