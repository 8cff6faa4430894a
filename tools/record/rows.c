/* Formats recorded allocations as the CSV rows of a trace. */
#include "record/rows.h"

#include <berth/resource.h>

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "formats/table.h"

void rows_write_header(FILE *stream) {
    fputs("op,id,size,alignment,kind,memory,format,extent,mips,layers,samples,name\n", stream);
}

/* Returns whether the trace reader would accept the texture's description. If not, the description is left out, and the
 * row is replayed by its size. */
static bool is_describable(const resource_facts *texture) {
    berth_texture_shape shape = {.type = texture->depth > 1 ? BERTH_TEXTURE_3D : BERTH_TEXTURE_2D,
                                 .format = (berth_format)texture->format,
                                 .width = texture->width,
                                 .height = texture->height,
                                 .depth = texture->depth,
                                 .mips = texture->mips,
                                 .layers = texture->layers,
                                 .samples = texture->samples};
    return shape.format && shape.width && shape.height && shape.depth &&
           (!berth_format_get(shape.format) || berth_texture_mip_size(&shape, 0));
}

static void write_description(const resource_facts *texture, FILE *stream) {
    const berth_format_info *format = berth_format_get((berth_format)texture->format);
    if (format)
        fputs(format->name, stream);
    else
        fprintf(stream, "%u", texture->format);
    fprintf(stream, ",%ux%u", texture->width, texture->height);
    if (texture->depth > 1)
        fprintf(stream, "x%u", texture->depth);
    fprintf(stream, ",%u,%u,%u,", texture->mips, texture->layers, texture->samples);
}

/* Writes a name without control characters or leading spaces. A carriage return would end the row, an escape would
 * control a terminal, and leading spaces would hide a formula. */
static void write_name(const char *name, FILE *stream) {
    char *text = text_as_utf8(name);
    for (char *letter = text; *letter; letter++)
        if (((unsigned char)*letter < ' ' && *letter != '\n') || *letter == 0x7F)
            *letter = ' ';
    table_write_cell(text + strspn(text, " \n"), stream);
    free(text);
}

void rows_write_alloc(const alloc_row *row, FILE *stream) {
    static const char *const kinds[BERTH_KIND_COUNT] = {NULL, "buffer", "texture", "target"};
    static const char *const intents[BERTH_INTENT_COUNT] = {"device", "upload", "readback", "device-upload"};
    fprintf(stream, "alloc,%" PRIu64 ",%" PRIu64 ",%" PRIu64 ",%s,%s,", row->id, row->size, row->alignment,
            kinds[row->kind], intents[row->intent]);
    if (row->texture && is_describable(row->texture))
        write_description(row->texture, stream);
    else
        fputs(",,,,,", stream);
    if (row->name)
        write_name(row->name, stream);
    putc('\n', stream);
}

void rows_write_free(uint64_t id, FILE *stream) {
    fprintf(stream, "free,%" PRIu64 ",,,,,,,,,,\n", id);
}

void rows_write_frame(FILE *stream) {
    fputs("frame,,,,,,,,,,,\n", stream);
}
