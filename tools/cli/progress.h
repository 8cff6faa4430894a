/* Shows the progress of a long run in one line on standard error, if that is a terminal. */
#ifndef BERTH_TOOLS_CLI_PROGRESS_H
#define BERTH_TOOLS_CLI_PROGRESS_H

#include "base/compiler.h"

/* Replaces the line, at most ten times a second. */
PRINTF_LIKE(1, 2) void progress_show(const char *format, ...);

/* Erases the line. Call it before printing anything else. */
void progress_clear(void);

#endif
