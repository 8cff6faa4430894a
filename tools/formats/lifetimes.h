/* Reads a file of lifetimes, and writes it again with offsets. The format is in docs/packing.md. */
#ifndef BERTH_TOOLS_FORMATS_LIFETIMES_H
#define BERTH_TOOLS_FORMATS_LIFETIMES_H

#include <berth/pack.h>
#include <stdio.h>

#include "cli/problem.h"

/* The whole file is kept in memory, so its rows and its text are limited. */
#define LIFETIMES_MAX_ROWS 1000000
#define LIFETIMES_MAX_TEXT_MIB 512

typedef struct lifetime_file {
    berth_lifetime *lifetimes; /* `upper` is exclusive */
    uint32_t count;
    uint32_t never_live; /* the number of lifetimes that end where they start */

    /* The cells of the header and then of each row, one after another, each ending with a zero byte. */
    char *cells;
    size_t cells_used, cells_room;
    uint32_t fields;       /* the number of fields in each row */
    uint32_t offset_field; /* the index of the offset column; equals `fields` if the file has none */
} lifetime_file;

/* Reads a file of lifetimes. Call lifetimes_free even after a failure. */
bool lifetimes_read(lifetime_file *file, const char *path, bool inclusive, problem *why);
void lifetimes_free(lifetime_file *file);

void lifetimes_write(const lifetime_file *file, const uint64_t *offsets, FILE *stream);

#endif
