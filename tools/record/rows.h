/* Writes the rows of a recorded trace. */
#ifndef BERTH_TOOLS_RECORD_ROWS_H
#define BERTH_TOOLS_RECORD_ROWS_H

#include <stdio.h>

#include "record/classify.h"

typedef struct alloc_row {
    uint64_t id;
    uint64_t size;
    uint64_t alignment;
    berth_kind kind;
    berth_intent intent;
    const resource_facts *texture; /* null for a row with no description */
    const char *name;              /* any bytes, or null */
} alloc_row;

void rows_write_header(FILE *stream);
void rows_write_alloc(const alloc_row *row, FILE *stream);
void rows_write_free(uint64_t id, FILE *stream);
void rows_write_frame(FILE *stream);

#endif
