/* Formats and prints the tools' error messages. */
#include "cli/problem.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void problem_set(problem *why, const char *file, uint64_t line, const char *format, ...) {
    why->text[0] = '\0';
    if (file && line)
        snprintf(why->text, sizeof why->text / 2, "%s:%" PRIu64 ": ", file, line);
    else if (file)
        snprintf(why->text, sizeof why->text / 2, "%s: ", file);
    size_t used = strlen(why->text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(why->text + used, sizeof why->text - used, format, arguments);
    va_end(arguments);
    /* The text may quote a file, whose control characters must not reach the terminal. */
    for (char *letter = why->text; *letter; letter++)
        if ((unsigned char)*letter < ' ' || *letter == 0x7F)
            *letter = '?';
}

int problem_report(const problem *why) {
    fprintf(stderr, "berth: %s\n", why->text);
    return EXIT_BAD_INPUT;
}

void *allocate_or_exit(size_t count, size_t size) {
    void *memory = calloc(count ? count : 1, size);
    if (!memory) {
        fputs("berth: out of host memory\n", stderr);
        exit(EXIT_FELL_SHORT);
    }
    return memory;
}
