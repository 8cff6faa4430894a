#include "formats/lifetimes.h"
#include "fuzz.h"

/* What is read is packed and written, and has to read the same again. */
static void pack_and_read_again(const lifetime_file *file) {
    uint64_t *offsets = allocate_or_exit(file->count + 1, sizeof *offsets);
    char *text;
    size_t size;
    problem why;
    lifetime_file again = {0};
    if (berth_pack(&(berth_pack_desc){file->lifetimes, file->count}, offsets, &(berth_packing){0}) == BERTH_OK) {
        FILE *stream = open_memstream(&text, &size);
        lifetimes_write(file, offsets, stream);
        fclose(stream);
        if (lifetimes_read(&again, path_to((const uint8_t *)text, size), false, &why))
            demand(again.count == file->count);
        lifetimes_free(&again);
        free(text);
    }
    free(offsets);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    problem why = {0};
    lifetime_file file = {0};
    if (lifetimes_read(&file, path_to(data, size), false, &why))
        pack_and_read_again(&file);
    else
        demand(*why.text);
    lifetimes_free(&file);
    return 0;
}
