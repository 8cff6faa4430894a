#include <berth/device.h>

#include "formats/dump.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    problem why = {0};
    dump_contents contents;
    if (!dump_load(path_to(data, size), &contents, &why)) {
        demand(*why.text);
        return 0;
    }
    for (size_t index = 0; index < contents.resource_count; index++)
        demand(contents.resources[index].block < contents.block_count &&
               contents.resources[index].kind < BERTH_KIND_COUNT);
    dump_free(&contents);
    return 0;
}
