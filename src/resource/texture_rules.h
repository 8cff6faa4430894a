#ifndef BERTH_RESOURCE_TEXTURE_RULES_H
#define BERTH_RESOURCE_TEXTURE_RULES_H

#include "memory/manager.h"

/* Copies `given` with its defaults filled in, and refuses what either API would. */
berth_status berth_texture_settle(const berth_manager *gpu, const berth_texture_desc *given, berth_texture_desc *desc);

#endif
