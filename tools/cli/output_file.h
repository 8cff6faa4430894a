/* A file that replaces its old self only once it is whole, so that a failed run loses nothing. */
#ifndef BERTH_TOOLS_CLI_OUTPUT_FILE_H
#define BERTH_TOOLS_CLI_OUTPUT_FILE_H

#include <stdio.h>

#include "cli/problem.h"

typedef struct output_file {
    FILE *stream;
    const char *path;
    char *draft; /* null for a pipe, a device or a link, which is written in place */
} output_file;

/* `inputs` ends with null, and none of them may be the same file. */
bool output_open(output_file *file, const char *path, const char *const *inputs, problem *why);
/* Both ignore a file that was never opened. */
bool output_commit(output_file *file, problem *why);
void output_discard(output_file *file);

#endif
