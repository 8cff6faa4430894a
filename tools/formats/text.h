/* Reads text files as people save them. Whatever their encoding and line ends, they read as UTF-8 with LF. */
#ifndef BERTH_TOOLS_FORMATS_TEXT_H
#define BERTH_TOOLS_FORMATS_TEXT_H

#include <stdio.h>

#include "cli/problem.h"

typedef struct text_file {
    FILE *stream;
    const char *path;
    uint64_t line; /* of the next byte */
    bool failed;   /* and `why` says so */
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

/* "-" is standard input. Null on failure. */
text_file *text_open(const char *path, problem *why);
void text_close(text_file *file);

/* The next byte, or EOF at the end and after a failure. */
int text_next(text_file *file);

/* The whole file, to be freed; null if it cannot be read or is longer than `limit`. */
char *text_read_all(const char *path, size_t limit, problem *why);

/* A copy, to be freed, with U+FFFD for each byte that is not UTF-8. */
char *text_as_utf8(const char *text);

#endif
