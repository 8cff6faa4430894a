/* Creating a manager over a back end. */
#ifndef BERTH_MEMORY_MANAGER_MANAGER_H
#define BERTH_MEMORY_MANAGER_MANAGER_H

#include "memory/context/context.h"

/* The last step of creating any back end. It takes the back end over even if it fails. */
berth_status berth__manager_create(backend *driver, berth_manager **gpu);

#endif
