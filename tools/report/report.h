/* Writes the report: the page in tools/report/page, with a dump's figures inside it. */
#ifndef BERTH_TOOLS_REPORT_REPORT_H
#define BERTH_TOOLS_REPORT_REPORT_H

#include <stdio.h>

#include "formats/dump.h"

/* Writes the page. `run` holds the history and totals of the run, or is null. Sorts the dump's resources by name. */
void report_write(dump_contents *contents, const char *title, const cJSON *run, FILE *stream);

#endif
