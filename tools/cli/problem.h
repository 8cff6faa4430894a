/* Describes why a tool cannot go on, in a sentence for its user. */
#ifndef BERTH_TOOLS_CLI_PROBLEM_H
#define BERTH_TOOLS_CLI_PROBLEM_H

#include <stdbool.h>
#include <stddef.h>

#include "base/compiler.h"

enum exit_status {
    EXIT_DONE,
    EXIT_FELL_SHORT, /* the command ran, but something did not fit or verify */
    EXIT_BAD_INPUT,
};

typedef struct problem {
    char text[1024];
} problem;

/* With a file, the text starts "FILE: " or "FILE:LINE: ". */
PRINTF_LIKE(4, 5) void problem_set(problem *why, const char *file, uint64_t line, const char *format, ...);

/* PROBLEM and PROBLEM_AT set the text and yield false, for the caller to return. */
#define PROBLEM(why, ...) (problem_set(why, NULL, 0, __VA_ARGS__), false)
#define PROBLEM_AT(why, file, line, ...) (problem_set(why, file, line, __VA_ARGS__), false)

/* Prints the problem to standard error, and returns EXIT_BAD_INPUT. */
int problem_report(const problem *why);

/* Returns zeroed host memory, or exits if there is none. */
void *allocate_or_exit(size_t count, size_t size);

#endif
