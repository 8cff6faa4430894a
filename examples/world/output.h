/* Writes output files so that a failed run leaves the old ones as they were. */
#ifndef WORLD_OUTPUT_H
#define WORLD_OUTPUT_H

#include <stdbool.h>
#include <stddef.h>

/* Checks, before a long run, that `path` can be written and is not the file `input`. Either may be null. Prints the
 * cause of a failure. */
bool output_check(const char *path, const char *input);

/* Replaces the file with these bytes. Prints the cause of a failure. */
bool output_save(const char *path, const void *bytes, size_t size);

#endif
