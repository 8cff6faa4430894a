/* Buffers text for the engine's writer. After the writer fails once, all further text is dropped. */
#ifndef BERTH_INSPECT_SINK_H
#define BERTH_INSPECT_SINK_H

#include <berth/inspect.h>

#include "base/compiler.h"

/* The buffer's size. It must hold the longest row of a trace, so that the writer gets whole rows. */
#define SINK_SIZE 4096

/* A CSV cell takes at most this many bytes of a name. Each may become three bytes of output. */
#define MAX_CELL_BYTES 512

typedef struct sink {
    berth_writer writer;
    bool failed;
    size_t used;
    char text[SINK_SIZE];
} sink;

/* Writes formatted text of at most 255 bytes. It escapes nothing, so the text must not come from the engine. */
PRINTF_LIKE(2, 3) void berth__print(sink *out, const char *format, ...);

/* Writes `prefix`, and then the engine's text as a JSON string. Each byte that is not UTF-8 becomes U+FFFD. */
void berth__print_json(sink *out, const char *prefix, const char *text);
/* Writes a comma, and then the engine's text as a CSV cell. Each byte that is not UTF-8 becomes U+FFFD. */
void berth__print_csv(sink *out, const char *text);

/* Passes the buffered text to the writer. Returns false if the writer has ever failed. */
bool berth__sink_flush(sink *out);

#endif
