/* Text on its way to the engine's writer. After one failure the rest is dropped. */
#ifndef BERTH_INSPECT_SINK_H
#define BERTH_INSPECT_SINK_H

#include <berth/inspect.h>

#include "base/compiler.h"

#define SINK_SIZE 4096

/* The most of a name that a cell takes. Each byte may become three. */
#define MAX_CELL_BYTES 512

typedef struct sink {
    berth_writer writer;
    bool failed;
    size_t used;
    char text[SINK_SIZE];
} sink;

/* For up to 255 bytes of Berth's own text. */
PRINTF_LIKE(2, 3) void berth__sink_print(sink *out, const char *format, ...);

/* For the engine's text. Both write U+FFFD for each byte that is not UTF-8. */
void berth__sink_json_string(sink *out, const char *text);
void berth__sink_csv_cell(sink *out, const char *text);

/* Whether all has been written. */
bool berth__sink_flush(sink *out);

#endif
