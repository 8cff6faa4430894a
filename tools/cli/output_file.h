/* Writes an output file that replaces the old file only once it is complete, so that a failed run loses nothing. */
#ifndef BERTH_TOOLS_CLI_OUTPUT_FILE_H
#define BERTH_TOOLS_CLI_OUTPUT_FILE_H

#include <stdio.h>

#include "cli/problem.h"

typedef struct output_file {
    FILE *stream;
    const char *path;
    char *draft; /* the temporary file's path; null for a pipe, a device or a link, which is written in place */
} output_file;

/* Opens the file for writing. Fails if it is one of `inputs`, a list of paths that ends with null. */
bool output_open(output_file *file, const char *path, const char *const *inputs, problem *why);
/* Closes the file and puts it in place. Ignores a file that was never opened. */
bool output_commit(output_file *file, problem *why);
/* Closes the file and keeps the old one. Ignores a file that was never opened. */
void output_discard(output_file *file);

#endif
