/* Reads a trace, a row at a time. The format is in docs/files.md. */
#ifndef BERTH_TOOLS_FORMATS_TRACE_H
#define BERTH_TOOLS_FORMATS_TRACE_H

#include <berth/resource.h>

#include "formats/table.h"

typedef enum trace_op {
    TRACE_ALLOC,
    TRACE_FREE,
    TRACE_FRAME,
} trace_op;

/* One row of a trace. Its strings are valid until the next row is read. */
typedef struct trace_row {
    trace_op op;
    uint64_t id;
    uint64_t size;
    uint64_t alignment;
    berth_kind kind;
    berth_intent intent;
    const char *name;
    const char *pool;
    berth_texture_shape shape; /* its width is 0 unless the row describes a texture */
} trace_row;

table *trace_open(const char *path, problem *why);
read_result trace_next(table *rows, trace_row *row, problem *why);

#endif
