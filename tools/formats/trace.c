/* Parses and checks the rows of a trace. */
#include "formats/trace.h"

#include <string.h>

enum column {
    OP,
    ID,
    SIZE,
    ALIGNMENT,
    KIND,
    MEMORY,
    NAME,
    POOL,
    FORMAT,
    EXTENT,
    MIPS,
    LAYERS,
    SAMPLES,
    COLUMN_COUNT
};

static const table_column columns[COLUMN_COUNT] = {
    {"op", true},     {"id", true},      {"size", true},     {"alignment", true}, {"kind", true},
    {"memory", true}, {"name", false},   {"pool", false},    {"format", false},   {"extent", false},
    {"mips", false},  {"layers", false}, {"samples", false},
};

table *trace_open(const char *path, problem *why) {
    return table_open(path, columns, COLUMN_COUNT, why);
}

static bool read_count(const table *rows, enum column column, uint32_t *count, problem *why) {
    uint64_t number = 0;
    if (*table_cell(rows, column) && !table_number(rows, column, &number, why))
        return false;
    *count = (uint32_t)number;
    return number < UINT32_MAX || ROW_PROBLEM(why, rows, "the count of %s is too large", columns[column].name);
}

static bool read_extent(const table *rows, berth_texture_shape *shape, problem *why) {
    uint32_t sides[3] = {0, 1, 1};
    const char *text = table_cell(rows, EXTENT);
    bool complete = false;
    for (int axis = 0; axis < 3 && !complete; axis++) {
        text += strspn(text, " ");
        size_t digits = strspn(text, "0123456789");
        if (!digits || digits > 9)
            break;
        for (sides[axis] = 0; digits--; text++)
            sides[axis] = sides[axis] * 10 + (uint32_t)(*text - '0');
        text += strspn(text, " ");
        complete = !*text;
        text += *text == 'x' || *text == 'X';
    }
    if (!complete || !sides[0] || !sides[1] || !sides[2])
        return ROW_PROBLEM(why, rows, "the extent is \"%.60s\", but must be like 1024x512 or 64x64x32",
                           table_cell(rows, EXTENT));
    shape->type = sides[2] > 1 ? BERTH_TEXTURE_3D : BERTH_TEXTURE_2D;
    shape->width = sides[0];
    shape->height = sides[1];
    shape->depth = sides[2];
    return true;
}

static bool read_format(const table *rows, berth_format *format, problem *why) {
    const char *text = table_cell(rows, FORMAT);
    uint64_t number = 0;
    *format = berth_format_from_name(text);
    if (*format)
        return true;
    if (!table_number(rows, FORMAT, &number, why) || !number || number > BERTH_FORMAT_MAX_ENUM)
        return ROW_PROBLEM(why, rows,
                           "the format is \"%.60s\", but must be a name such as BC7_SRGB or a VkFormat's number", text);
    *format = (berth_format)number;
    return true;
}

static bool read_shape(const table *rows, trace_row *row, problem *why) {
    berth_texture_shape *shape = &row->shape;
    if (!*table_cell(rows, FORMAT) && !*table_cell(rows, EXTENT))
        return true;
    if (row->kind == BERTH_KIND_BUFFER)
        return ROW_PROBLEM(why, rows, "a buffer has no format or extent");
    if (!read_format(rows, &shape->format, why) || !read_extent(rows, shape, why) ||
        !read_count(rows, MIPS, &shape->mips, why) || !read_count(rows, LAYERS, &shape->layers, why) ||
        !read_count(rows, SAMPLES, &shape->samples, why))
        return false;
    const berth_format_info *format = berth_format_get(shape->format);
    if (format && !berth_texture_mip_size(shape, 0))
        return ROW_PROBLEM(why, rows, "no texture can have this extent with these mips, layers and samples");
    if (format && row->kind == BERTH_KIND_TARGET)
        shape->usage =
            format->has_depth || format->has_stencil ? BERTH_TEXTURE_DEPTH_TARGET : BERTH_TEXTURE_COLOR_TARGET;
    return true;
}

static bool read_alloc(const table *rows, trace_row *row, problem *why) {
    static const char *const kinds[] = {"buffer", "texture", "target", NULL};
    static const char *const intents[] = {"device", "upload", "readback", "device-upload", NULL};
    uint32_t kind;
    uint32_t intent;
    if (!table_number(rows, SIZE, &row->size, why) || !table_number(rows, ALIGNMENT, &row->alignment, why) ||
        !table_word(rows, KIND, kinds, &kind, why) || !table_word(rows, MEMORY, intents, &intent, why))
        return false;
    if (!row->size || !row->alignment)
        return ROW_PROBLEM(why, rows, "the %s is 0, but must be at least 1", row->size ? "alignment" : "size");
    row->kind = (berth_kind)(BERTH_KIND_BUFFER + kind);
    row->intent = (berth_intent)intent;
    row->name = table_cell(rows, NAME);
    row->pool = table_cell(rows, POOL);
    return read_shape(rows, row, why);
}

read_result trace_next(table *rows, trace_row *row, problem *why) {
    static const char *const ops[] = {"alloc", "free", "frame", NULL};
    *row = (trace_row){0};
    read_result result = table_next(rows, why);
    if (result != READ_ROW)
        return result;
    uint32_t op;
    bool sound = table_word(rows, OP, ops, &op, why) && (op == TRACE_FRAME || table_number(rows, ID, &row->id, why)) &&
                 (op != TRACE_ALLOC || read_alloc(rows, row, why));
    row->op = (trace_op)op;
    return sound ? READ_ROW : READ_FAILED;
}
