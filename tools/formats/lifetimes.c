/* Reads and checks a CSV file of lifetimes, and writes it again with offsets. */
#include "formats/lifetimes.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/number.h"
#include "cli/keyword.h"
#include "formats/table.h"

enum {
    ID,
    LOWER,
    UPPER,
    SIZE,
    ALIGNMENT,
    OFFSET,
    COLUMNS
};

static const table_column columns[COLUMNS] = {{"id", true},   {"lower", true},      {"upper", true},
                                              {"size", true}, {"alignment", false}, {"offset", false}};

typedef struct row_id {
    size_t cell;
    const char *text; /* set after the last row is read, since the cells may be reallocated until then */
    uint64_t line;
} row_id;

typedef struct lifetime_reader {
    lifetime_file *file;
    table *rows;
    bool inclusive;
    row_id *ids;
    uint32_t capacity; /* the capacity of the arrays of ids and lifetimes */
    uint64_t total_size;
    uint64_t bytes_left; /* how much more the sum of sizes and padding can grow before it overflows */
} lifetime_reader;

static void *moved_to_larger(void *items, size_t count, size_t capacity, size_t item_size) {
    void *larger = allocate_or_exit(capacity, item_size);
    if (items)
        memcpy(larger, items, count * item_size);
    free(items);
    return larger;
}

static bool keep_cell(lifetime_reader *reader, const char *text, problem *why) {
    lifetime_file *file = reader->file;
    size_t size = strlen(text) + 1;
    if (file->cells_used + size > BERTH_MIB(LIFETIMES_MAX_TEXT_MIB))
        return ROW_PROBLEM(why, reader->rows, "the file has more than the limit of %d MiB", LIFETIMES_MAX_TEXT_MIB);
    if (!file->cells || file->cells_used + size > file->cells_room) {
        file->cells_room = 2 * (file->cells_used + size);
        file->cells = moved_to_larger(file->cells, file->cells_used, file->cells_room, 1);
    }
    memcpy(file->cells + file->cells_used, text, size);
    file->cells_used += size;
    return true;
}

/* Stores the header row. Known columns are stored under their standard names. */
static bool keep_header(lifetime_reader *reader, problem *why) {
    const table *rows = reader->rows;
    reader->file->fields = rows->header_fields;
    reader->file->offset_field = (uint32_t)min_u64(rows->field_of[OFFSET], rows->header_fields);
    for (uint32_t field = 0; field < rows->header_fields; field++) {
        const char *name = rows->fields[field];
        for (uint32_t column = 0; column < COLUMNS; column++)
            name = rows->field_of[column] == field ? columns[column].name : name;
        if (!keep_cell(reader, name, why))
            return false;
    }
    return true;
}

static const char *plain_digits(uint64_t number, char *end) {
    *--end = '\0';
    do
        *--end = (char)('0' + number % 10);
    while (number /= 10);
    return end;
}

/* Stores a row. Numbers are stored as plain digits, because the output is separated by commas, where a thousands mark
 * or a decimal mark could be misread. */
static bool keep_row(lifetime_reader *reader, const uint64_t *numbers, row_id *id, problem *why) {
    const table *rows = reader->rows;
    for (uint32_t field = 0; field < rows->header_fields; field++) {
        char digits[24];
        const char *text = field < rows->field_count ? rows->fields[field] : "";
        for (uint32_t column = LOWER; column <= ALIGNMENT; column++)
            if (rows->field_of[column] == field && *text)
                text = plain_digits(numbers[column], digits + sizeof digits);
        if (rows->field_of[ID] == field)
            *id = (row_id){reader->file->cells_used, NULL, rows->line};
        if (!keep_cell(reader, text, why))
            return false;
    }
    return true;
}

static bool read_numbers(const table *rows, uint64_t *numbers, problem *why) {
    if (!*table_cell(rows, ID))
        return ROW_PROBLEM(why, rows, "the id is missing");
    for (uint32_t column = LOWER; column <= ALIGNMENT; column++)
        if ((columns[column].required || *table_cell(rows, column)) &&
            !table_number(rows, column, &numbers[column], why))
            return false;
    return true;
}

static bool check_numbers(lifetime_reader *reader, const uint64_t *numbers, problem *why) {
    uint64_t padding = subtract_or_zero(numbers[ALIGNMENT], 1);
    if (numbers[UPPER] < numbers[LOWER])
        return ROW_PROBLEM(why, reader->rows, "the lifetime ends at %" PRIu64 ", before it starts at %" PRIu64,
                           numbers[UPPER], numbers[LOWER]);
    if (reader->inclusive && numbers[UPPER] == UINT64_MAX)
        return ROW_PROBLEM(why, reader->rows, "with --inclusive, the upper must be below %" PRIu64, UINT64_MAX);
    if (!range_within(padding, numbers[SIZE], reader->bytes_left))
        return ROW_PROBLEM(why, reader->rows, "the sum of the sizes%s overflows 64 bits here",
                           padding ? " and their padding" : "");
    if (reader->file->count > 1 && numbers[SIZE] == reader->total_size &&
        keyword_matches(table_cell(reader->rows, ID), "total"))
        return ROW_PROBLEM(why, reader->rows, "this looks like a row of totals: delete it, or give it another id");
    reader->total_size += numbers[SIZE];
    reader->bytes_left -= padding + numbers[SIZE];
    return true;
}

static bool add_row(lifetime_reader *reader, problem *why) {
    lifetime_file *file = reader->file;
    uint64_t numbers[COLUMNS] = {0};
    /* A comment can have as many separators as a row, but it has no number in the column `lower`. */
    if (reader->rows->fields[0][0] == '#' && !table_number(reader->rows, LOWER, &numbers[LOWER], why))
        return true;
    if (file->count == LIFETIMES_MAX_ROWS)
        return ROW_PROBLEM(why, reader->rows, "the file has more than the limit of %d rows", LIFETIMES_MAX_ROWS);
    if (!read_numbers(reader->rows, numbers, why) || !check_numbers(reader, numbers, why))
        return false;
    if (file->count == reader->capacity) {
        reader->capacity = 2 * reader->capacity + 256;
        reader->ids = moved_to_larger(reader->ids, file->count, reader->capacity, sizeof *reader->ids);
        file->lifetimes = moved_to_larger(file->lifetimes, file->count, reader->capacity, sizeof *file->lifetimes);
    }
    if (!keep_row(reader, numbers, &reader->ids[file->count], why))
        return false;
    berth_lifetime life = {numbers[LOWER], numbers[UPPER] + reader->inclusive, numbers[SIZE], numbers[ALIGNMENT]};
    file->never_live += life.lower == life.upper;
    file->lifetimes[file->count++] = life;
    return true;
}

static int by_text_and_line(const void *left, const void *right) {
    const row_id *a = left, *b = right;
    int order = strcmp(a->text, b->text);
    return order ? order : (a->line > b->line) - (a->line < b->line);
}

/* Fails if two rows have one id, and names the earliest row that repeats an id. */
static bool check_ids(const lifetime_reader *reader, problem *why) {
    uint32_t count = reader->file->count;
    if (!reader->ids)
        return true;
    for (row_id *id = reader->ids; id < reader->ids + count; id++)
        id->text = reader->file->cells + id->cell;
    qsort(reader->ids, count, sizeof *reader->ids, by_text_and_line);
    const row_id *repeat = NULL;
    for (const row_id *id = reader->ids + 1; id < reader->ids + count; id++)
        if (!strcmp(id->text, id[-1].text) && (!repeat || id->line < repeat->line))
            repeat = id;
    return !repeat || PROBLEM_AT(why, reader->rows->file->path, repeat->line,
                                 "the id \"%.60s\" is a duplicate of line %" PRIu64, repeat->text, repeat[-1].line);
}

bool lifetimes_read(lifetime_file *file, const char *path, bool inclusive, problem *why) {
    *file = (lifetime_file){0};
    lifetime_reader reader = {file, table_open(path, columns, COLUMNS, why), inclusive, .bytes_left = UINT64_MAX};
    if (!reader.rows)
        return false;
    /* An id may start with the character that starts a comment. */
    reader.rows->data_column = SIZE;
    read_result result = keep_header(&reader, why) ? table_next(reader.rows, why) : READ_FAILED;
    while (result == READ_ROW)
        result = add_row(&reader, why) ? table_next(reader.rows, why) : READ_FAILED;
    bool sound = result == READ_END && check_ids(&reader, why);
    free(reader.ids);
    table_close(reader.rows);
    return sound;
}

void lifetimes_free(lifetime_file *file) {
    free(file->lifetimes);
    free(file->cells);
}

/* Writes one row with its offset. Returns where the cells of the next row start. */
static const char *write_row(const lifetime_file *file, const char *cell, const char *offset, FILE *stream) {
    for (uint32_t field = 0; field < file->fields; field++, cell += strlen(cell) + 1) {
        if (field)
            putc(',', stream);
        table_write_cell(field == file->offset_field ? offset : cell, stream);
    }
    if (file->offset_field == file->fields)
        fprintf(stream, ",%s", offset);
    putc('\n', stream);
    return cell;
}

void lifetimes_write(const lifetime_file *file, const uint64_t *offsets, FILE *stream) {
    const char *cell = write_row(file, file->cells, columns[OFFSET].name, stream);
    for (uint32_t index = 0; index < file->count; index++) {
        char digits[24];
        cell = write_row(file, cell, plain_digits(offsets[index], digits + sizeof digits), stream);
    }
}
