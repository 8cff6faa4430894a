/* The report: the page of tools/report, with a dump's figures inside it. */
#ifndef BERTH_TOOLS_REPORT_REPORT_H
#define BERTH_TOOLS_REPORT_REPORT_H

#include <stdio.h>

#include "formats/dump.h"

/* `run` is what is known beyond the dump, or null. It puts the resources in the order of their names. */
void report_write(dump_contents *contents, const char *title, const cJSON *run, FILE *stream);

#endif
