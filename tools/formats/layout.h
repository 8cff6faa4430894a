/* Reads and writes layout files, which hold a GPU's heaps, memory types and limits as JSON. The format is in
 * docs/files.md. */
#ifndef BERTH_TOOLS_FORMATS_LAYOUT_H
#define BERTH_TOOLS_FORMATS_LAYOUT_H

#include <berth/memory.h>

#include "base/host.h"
#include "cli/problem.h"
#include "formats/json.h"

/* Parses the text of a layout file. `path` is only for messages. */
bool layout_parse(const char *text, const char *path, berth_device_info *device, problem *why);

/* Finds the built-in device of that name, or else reads the layout file of that name. */
bool layout_load(const char *name_or_path, berth_device_info *device, problem *why);

static inline size_text heap_size_text(berth_heap_info heap) {
    return heap.size == BERTH_MAX_SIZE ? (size_text){"unsized"} : berth__size_text(heap.size);
}

/* Adds the fields of a layout file to `object`. */
void layout_to_json(const berth_device_info *device, cJSON *object);

#endif
