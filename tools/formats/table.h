/* Reads CSV as spreadsheets save it, a row at a time. Columns are found by name, under any title lines; the separator
 * is whichever of comma, semicolon, tab and bar splits the header into the most required columns. */
#ifndef BERTH_TOOLS_FORMATS_TABLE_H
#define BERTH_TOOLS_FORMATS_TABLE_H

#include "formats/text.h"

/* The limits on a row's bytes and fields size the reader's buffers. The byte limit also catches a quote left open. */
#define TABLE_MAX_ROW_BYTES 65536
#define TABLE_MAX_FIELDS 1024
/* The search for the header gives up after this many lines, so that a wrong file is refused quickly. */
#define TABLE_MAX_TITLE_LINES 100
/* The most columns that a caller can ask for. A trace has 13. */
#define TABLE_MAX_COLUMNS 16

typedef struct table_column {
    const char *name;
    bool required;
} table_column;

typedef struct table {
    text_file *file;
    const table_column *columns;
    uint32_t column_count;
    uint32_t field_of[TABLE_MAX_COLUMNS];
    uint32_t data_column; /* a row with a value here is no comment; 0 unless set after opening */
    uint32_t header_fields;
    char separator;
    uint64_t line; /* where the current row starts */
    uint32_t field_count;
    const char *fields[TABLE_MAX_FIELDS];
    char raw[TABLE_MAX_ROW_BYTES + 1];
    char cells[TABLE_MAX_ROW_BYTES + 1];
} table;

typedef enum read_result {
    READ_ROW,
    READ_END,
    READ_FAILED,
} read_result;

/* Opens the file and reads up to and including the header. Returns null on failure. */
table *table_open(const char *path, const table_column *columns, uint32_t column_count, problem *why);
void table_close(table *rows);

/* Reads the next row. Skips blank rows, comments and repeated headers. */
read_result table_next(table *rows, problem *why);

/* Returns a cell without its outer spaces. It is empty if the row or the file lacks the column. */
const char *table_cell(const table *rows, uint32_t column);
/* Parses a cell as a whole number, which may have thousands marks, or zeros after a decimal mark. */
bool table_number(const table *rows, uint32_t column, uint64_t *number, problem *why);
/* Finds the index of the cell's word among `words`, which end with null. */
bool table_word(const table *rows, uint32_t column, const char *const *words, uint32_t *index, problem *why);

/* Writes a cell, in quotes if it needs them. Text that a spreadsheet would run as a formula gets an apostrophe in
 * front. */
void table_write_cell(const char *text, FILE *stream);

#define ROW_PROBLEM(why, rows, ...) PROBLEM_AT(why, (rows)->file->path, (rows)->line, __VA_ARGS__)

#endif
