/* Reads General.Run, the optional member in which a program adds the history of its run to a dump. */
#ifndef BERTH_TOOLS_REPORT_DUMP_RUN_H
#define BERTH_TOOLS_REPORT_DUMP_RUN_H

#include "formats/dump.h"

/* Makes the `run` that report_write takes, which the caller deletes. It is null if the dump has no General.Run. If the
 * run has a title, `*title` points to it, inside the dump. `path` is only for messages. */
bool dump_read_run(const dump_contents *contents, const char *path, cJSON **run, const char **title, problem *why);

#endif
