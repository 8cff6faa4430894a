/* Reads text files as people save them. Whatever their encoding and line ends, they read as UTF-8 with LF. */
#ifndef BERTH_TOOLS_FORMATS_TEXT_H
#define BERTH_TOOLS_FORMATS_TEXT_H

#include <stdio.h>

#include "cli/problem.h"

typedef struct text_file {
    FILE *stream;
    const char *path;
    uint64_t line; /* the line number of the next byte */
    bool failed;   /* if true, `why` holds the cause */
    problem why;

    uint32_t unit_size; /* 1, 2 or 4 bytes */
    bool big_endian;
    bool after_return;
    uint8_t pending[4]; /* the rest of a character, last byte first */
    uint32_t pending_count;
    size_t position;
    size_t filled;
    uint8_t buffer[1 << 16];
} text_file;

/* Opens a file, or standard input for "-". Returns null on failure. */
text_file *text_open(const char *path, problem *why);
void text_close(text_file *file);

/* Returns the next byte, or EOF at the end and after a failure. */
int text_next(text_file *file);

/* Returns the whole file, which the caller frees. Returns null if it cannot be read or is longer than `limit`. */
char *text_read_all(const char *path, size_t limit, problem *why);

/* Returns a copy, which the caller frees, with U+FFFD in place of each byte that is not valid UTF-8. */
char *text_as_utf8(const char *text);

#endif
