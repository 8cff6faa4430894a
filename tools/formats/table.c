/* Finds the header and the separator of a CSV file, splits its rows, and parses its cells. */
#include "formats/table.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/keyword.h"

#define NO_FIELD UINT32_MAX

/* Returns the length in bytes of the space at `text`, or 0. No-break and thin spaces come with pasted numbers, and
 * byte-order marks with files that were joined. */
static size_t space_length(const char *text) {
    static const char spaces[][4] = {" ",           "\t", "\xC2\xA0", "\xE2\x80\xAF", "\xE2\x80\x89", "\xE2\x80\x8B",
                                     "\xEF\xBB\xBF"};
    if (*text > ' ' && *text < 0x7F)
        return 0;
    for (size_t index = 0; index < COUNT_OF(spaces); index++)
        if (!strncmp(text, spaces[index], strlen(spaces[index])))
            return strlen(spaces[index]);
    return 0;
}

static const char *skip_spaces(const char *text, char separator) {
    while (*text != separator && space_length(text))
        text += space_length(text);
    return text;
}

/* Appends the next line to `raw`, without its line ending. */
static read_result read_line(table *rows, size_t *length, problem *why) {
    int byte = text_next(rows->file);
    bool at_end = byte == EOF;
    for (; byte != EOF && byte != '\n'; byte = text_next(rows->file)) {
        if (*length >= TABLE_MAX_ROW_BYTES - 1) {
            (void)ROW_PROBLEM(why, rows, "the row is longer than the limit of %d bytes; is a quote left open?",
                              TABLE_MAX_ROW_BYTES);
            return READ_FAILED;
        }
        rows->raw[(*length)++] = (char)byte;
    }
    rows->raw[*length] = '\0';
    if (rows->file->failed)
        *why = rows->file->why;
    return rows->file->failed ? READ_FAILED : at_end ? READ_END : READ_ROW;
}

/* Copies one field without its quotes and outer spaces. Returns where it ends, or null if its quote is open. */
static const char *copy_field(const char *in, char separator, char **out) {
    in = skip_spaces(in, separator);
    bool quoted = *in == '"';
    if (quoted)
        in = skip_spaces(in + 1, '\0');
    char *write = *out;
    char *end = write;
    while (*in && (quoted || *in != separator)) {
        if (quoted && *in == '"' && *++in != '"') {
            quoted = false;
            continue;
        }
        size_t space = space_length(in);
        for (size_t count = space ? space : 1; count; count--)
            *write++ = *in++;
        end = space ? end : write;
    }
    *end = '\0';
    *out = end + 1;
    return quoted ? NULL : in;
}

/* Splits `raw` into fields. Returns false if a quote is still open at its end. */
static bool split(table *rows) {
    char *out = rows->cells;
    rows->field_count = 0;
    for (const char *in = rows->raw; rows->field_count < TABLE_MAX_FIELDS; in++) {
        rows->fields[rows->field_count++] = out;
        in = copy_field(in, rows->separator, &out);
        if (!in || !*in)
            return in;
    }
    return true;
}

/* Returns how many required columns the row names. */
static uint32_t match_header(table *rows) {
    uint32_t found = 0;
    for (uint32_t column = 0; column < rows->column_count; column++) {
        rows->field_of[column] = NO_FIELD;
        for (uint32_t field = rows->field_count; field--;)
            if (keyword_matches(rows->fields[field], rows->columns[column].name))
                rows->field_of[column] = field;
        found += rows->columns[column].required && rows->field_of[column] != NO_FIELD;
    }
    return found;
}

/* Tries each separator, and splits the line by the one that finds the most required columns. Returns their number. */
static uint32_t match_any_separator(table *rows) {
    char best = ',';
    uint32_t max_found = 0;
    for (const char *separator = ",;\t|"; *separator; separator++) {
        rows->separator = *separator;
        split(rows);
        uint32_t found = match_header(rows);
        if (found > max_found) {
            best = *separator;
            max_found = found;
        }
    }
    rows->separator = best;
    split(rows);
    return match_header(rows);
}

static const table_column *missing_column(const table *rows) {
    for (uint32_t column = 0; column < rows->column_count; column++)
        if (rows->columns[column].required && rows->field_of[column] == NO_FIELD)
            return &rows->columns[column];
    return NULL;
}

/* Returns whether `text` becomes `name` when one character is added, dropped or changed, or two neighbours are
 * swapped. */
static bool is_misspelling(const char *text, const char *name) {
    for (; *name && tolower((unsigned char)*text) == *name; name++)
        text++;
    bool are_swapped =
        *name && *text && name[1] == tolower((unsigned char)*text) && tolower((unsigned char)text[1]) == *name;
    return (*text && keyword_matches(text + 1, name)) || (*name && keyword_matches(text, name + 1)) ||
           (*text && *name && keyword_matches(text + 1, name + 1)) ||
           (are_swapped && keyword_matches(text + 2, name + 2));
}

/* A misspelt column gets only a warning, because it may be a column that the user added on purpose. */
static void warn_of_misspellings(const table *rows) {
    for (uint32_t column = 0; column < rows->column_count; column++)
        for (uint32_t field = 0; rows->field_of[column] == NO_FIELD && field < rows->field_count; field++)
            if (is_misspelling(rows->fields[field], rows->columns[column].name))
                fprintf(stderr, "berth: %s:%" PRIu64 ": column %u is ignored; should its name be \"%s\"?\n",
                        rows->file->path, rows->line, field + 1, rows->columns[column].name);
}

static bool accept_header(table *rows, problem *why) {
    for (uint32_t column = 0; column < rows->column_count; column++)
        for (uint32_t field = 0; field < rows->field_count; field++)
            if (field != rows->field_of[column] && keyword_matches(rows->fields[field], rows->columns[column].name))
                return ROW_PROBLEM(why, rows, "the header has two columns named \"%s\"", rows->columns[column].name);
    if (rows->field_count == TABLE_MAX_FIELDS)
        return ROW_PROBLEM(why, rows, "the header has more than the limit of %d columns", TABLE_MAX_FIELDS - 1);
    rows->header_fields = rows->field_count;
    warn_of_misspellings(rows);
    return true;
}

static bool find_header(table *rows, problem *why) {
    char names[256] = "";
    for (uint32_t column = 0; column < rows->column_count; column++)
        if (rows->columns[column].required)
            snprintf(names + strlen(names), sizeof names - strlen(names), "%s%s", *names ? "," : "",
                     rows->columns[column].name);
    problem_set(why, rows->file->path, 1, "there is no header: a line must name the columns %s", names);
    uint32_t best = 1;
    for (uint32_t tried = 0; tried <= TABLE_MAX_TITLE_LINES; tried++) {
        size_t length = 0;
        rows->line = rows->file->line;
        read_result result = read_line(rows, &length, why);
        if (result == READ_END && !tried)
            return PROBLEM_AT(why, rows->file->path, 1, "the file is empty; it needs the header %s", names);
        if (result != READ_ROW)
            return false;
        uint32_t found = match_any_separator(rows);
        const table_column *missing = missing_column(rows);
        if (!missing)
            return accept_header(rows, why);
        if (found > best) {
            best = found;
            (void)ROW_PROBLEM(why, rows, "the header has no column \"%s\"; it needs %s", missing->name, names);
        }
    }
    return false;
}

table *table_open(const char *path, const table_column *columns, uint32_t column_count, problem *why) {
    text_file *file = text_open(path, why);
    if (!file)
        return NULL;
    table *rows = allocate_or_exit(1, sizeof *rows);
    rows->file = file;
    rows->columns = columns;
    rows->column_count = column_count;
    if (find_header(rows, why))
        return rows;
    table_close(rows);
    return NULL;
}

void table_close(table *rows) {
    if (rows)
        text_close(rows->file);
    free(rows);
}

static bool is_blank_from(const table *rows, uint32_t first) {
    for (uint32_t field = first; field < rows->field_count; field++)
        if (*rows->fields[field])
            return false;
    return true;
}

static bool repeats_header(const table *rows) {
    for (uint32_t column = 0; column < rows->column_count; column++)
        if (rows->columns[column].required && !keyword_matches(table_cell(rows, column), rows->columns[column].name))
            return false;
    return true;
}

static read_result read_row(table *rows, problem *why) {
    size_t length = 0;
    rows->line = rows->file->line;
    read_result result = read_line(rows, &length, why);
    while (result == READ_ROW && !split(rows)) {
        /* Only a line with a quote can close the field, so the lines between are not split again. */
        size_t start;
        do {
            rows->raw[length++] = '\n';
            start = length;
            result = length < TABLE_MAX_ROW_BYTES ? read_line(rows, &length, why) : READ_END;
        } while (result == READ_ROW && !strchr(rows->raw + start, '"'));
        if (result == READ_END) {
            (void)ROW_PROBLEM(why, rows, "a quote opens here and is never closed");
            return READ_FAILED;
        }
    }
    return result;
}

/* A row that has its data column is data, even if it starts with a name such as "#1". */
static bool is_comment(const table *rows) {
    return rows->fields[0][0] == '#' &&
           (rows->field_of[rows->data_column] == 0 || !*table_cell(rows, rows->data_column));
}

read_result table_next(table *rows, problem *why) {
    for (;;) {
        read_result result = read_row(rows, why);
        if (result != READ_ROW)
            return result;
        if (is_blank_from(rows, 0) || is_comment(rows) || repeats_header(rows))
            continue;
        if (is_blank_from(rows, rows->header_fields))
            return READ_ROW;
        (void)ROW_PROBLEM(why, rows, "the row has %u fields, but the header has %u; quote a field that holds '%c'",
                          rows->field_count, rows->header_fields, rows->separator);
        return READ_FAILED;
    }
}

const char *table_cell(const table *rows, uint32_t column) {
    return rows->field_of[column] < rows->field_count ? rows->fields[rows->field_of[column]] : "";
}

#define DIGITS "0123456789"

/* Returns the length of the thousands mark at `text`, or 0. Such a mark is not the decimal mark, and has exactly three
 * digits after it. */
static size_t thousands_mark_length(const char *text, char decimal_mark) {
    size_t length = space_length(text);
    if (!length && *text && *text != decimal_mark && strchr(",.'_", *text))
        length = 1;
    return length && strspn(text + length, DIGITS) == 3 ? length : 0;
}

#define TOO_LARGE "does not fit in 64 bits"

static bool append_digit(uint64_t *number, char letter) {
    uint64_t digit = (uint64_t)(letter - '0');
    bool fits = *number <= (UINT64_MAX - digit) / 10;
    *number = *number * 10 + digit;
    return fits;
}

/* Parses the fraction and exponent of a number such as 9.21600E+05, which is exact only if it shows every digit. */
static const char *parse_exponent(const char *text, uint64_t *number) {
    text += *text == '.' || *text == ',';
    size_t shown = strspn(text, DIGITS);
    char *end;
    long exponent = strtol(text + shown + 1, &end, 10);
    if (*end || exponent < 0 || (text[shown] != 'e' && text[shown] != 'E'))
        return "is not a whole number";
    if ((size_t)exponent > shown)
        return "was rounded to scientific notation: format the column as whole numbers, and save it again";
    for (; exponent; exponent--, shown--)
        if (!append_digit(number, *text++))
            return TOO_LARGE;
    return strspn(text, "0") == shown ? NULL : "is not a whole number";
}

/* Returns null on success, or else what is wrong with the number. */
static const char *parse_number(const char *text, char decimal_mark, uint64_t *number) {
    text += *text == '+' || *text == '\''; /* a spreadsheet's mark of a number kept as text */
    if (*text == '-')
        return "is negative";
    size_t digits = strspn(text, DIGITS);
    if (!digits)
        return "is not a whole number";
    /* A mark that comes twice cannot be the decimal one. */
    if (strchr(text, decimal_mark) != strrchr(text, decimal_mark))
        decimal_mark = decimal_mark == '.' ? ',' : '.';
    bool grouped = digits <= 3 && *text != '0';
    for (*number = 0; *text >= '0' && *text <= '9'; text += grouped ? thousands_mark_length(text, decimal_mark) : 0) {
        if (!append_digit(number, *text++))
            return TOO_LARGE;
    }
    if (strpbrk(text, "eE") && strspn(text, DIGITS ".,eE+-") == strlen(text))
        return parse_exponent(text, number);
    if ((*text == '.' || *text == ',') && strspn(text + 1, DIGITS) == 3 && !text[4] && grouped)
        return "could have a decimal mark or a thousands mark: write it with neither";
    if (*text == '.' || *text == ',')
        text += 1 + strspn(text + 1, "0");
    return *text ? "is not a whole number" : NULL;
}

bool table_number(const table *rows, uint32_t column, uint64_t *number, problem *why) {
    const char *text = table_cell(rows, column);
    if (!*text)
        return ROW_PROBLEM(why, rows, "the %s is missing", rows->columns[column].name);
    /* Spreadsheets separate by semicolons where the comma is the decimal mark. */
    const char *fault = parse_number(text, rows->separator == ';' ? ',' : '.', number);
    return !fault || ROW_PROBLEM(why, rows, "the %s \"%.60s\" %s", rows->columns[column].name, text, fault);
}

bool table_word(const table *rows, uint32_t column, const char *const *words, uint32_t *index, problem *why) {
    const char *text = table_cell(rows, column);
    for (*index = 0; words[*index]; ++*index)
        if (keyword_matches(text, words[*index]))
            return true;
    char list[256] = "";
    for (const char *const *word = words; *word; word++)
        snprintf(list + strlen(list), sizeof list - strlen(list), "%s%s",
                 word == words ? ""
                 : word[1]     ? ", "
                               : " or ",
                 *word);
    if (!*text)
        return ROW_PROBLEM(why, rows, "the %s is missing; it must be %s", rows->columns[column].name, list);
    return ROW_PROBLEM(why, rows, "the %s is \"%.60s\", but must be %s", rows->columns[column].name, text, list);
}

void table_write_cell(const char *text, FILE *stream) {
    const char *start = text + strspn(text, " \t\r\n");
    bool signed_number = (*start == '-' || *start == '+') && !start[1 + strspn(start + 1, DIGITS ".")];
    bool quoted = strpbrk(text, ",;\t\"\r\n");
    if (quoted)
        putc('"', stream);
    if (*start && strchr("=+-@", *start) && !signed_number)
        putc('\'', stream);
    for (; *text; text++) {
        if (*text == '"')
            putc('"', stream);
        putc(*text, stream);
    }
    if (quoted)
        putc('"', stream);
}
