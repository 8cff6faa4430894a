/* Reads the JSON dumps of Berth, VMA and D3D12MA into what a report shows. tools/report/page/model.js has the fields.
 */
#ifndef BERTH_TOOLS_FORMATS_DUMP_H
#define BERTH_TOOLS_FORMATS_DUMP_H

#include "cli/problem.h"
#include "formats/json.h"

typedef struct dump_resource {
    const char *name;
    uint64_t offset;
    uint64_t size;
    uint32_t block; /* an index into the summary's blocks */
    uint32_t kind;  /* a berth_kind */
} dump_resource;

typedef struct dump_contents {
    cJSON *source; /* the parsed dump, which owns the resources' names */
    cJSON *summary;
    dump_resource *resources;
    size_t resource_count;
    uint32_t block_count;
} dump_contents;

/* Parses a dump. `text` is UTF-8, and `path` is only for messages. After a failure there is nothing to free. */
bool dump_parse(const char *text, const char *path, dump_contents *contents, problem *why);
/* Reads a dump from a file in any encoding. Fails beyond the limits that docs/files.md states. */
bool dump_load(const char *path, dump_contents *contents, problem *why);
void dump_free(dump_contents *contents);

#endif
