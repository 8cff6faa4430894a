/* One line on standard error that tells how far a long run is. It shows only on a terminal. */
#ifndef BERTH_TOOLS_CLI_PROGRESS_H
#define BERTH_TOOLS_CLI_PROGRESS_H

#include "base/compiler.h"

/* Replaces the line, at most ten times a second. */
PRINTF_LIKE(1, 2) void progress_show(const char *format, ...);

/* Call before printing anything else. */
void progress_clear(void);

#endif
