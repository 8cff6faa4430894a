/* Detects the encoding of a text file and decodes it to UTF-8. */
#include "formats/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/utf8.h"

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#define REPLACEMENT_CHARACTER 0xFFFD
#define DOS_END_OF_FILE 0x1A

static int fail(text_file *file, const char *cause) {
    if (!file->failed)
        problem_set(&file->why, file->path, file->line, "%s", cause);
    file->failed = true;
    return EOF;
}

static bool refill(text_file *file) {
    file->position = 0;
    file->filled = file->failed ? 0 : fread(file->buffer, 1, sizeof file->buffer, file->stream);
    if (ferror(file->stream))
        fail(file, strerror(errno));
    return file->filled && !file->failed;
}

static bool starts_with(const text_file *file, const char *mark, size_t length) {
    return file->filled >= length && !memcmp(file->buffer, mark, length);
}

static void detect_encoding(text_file *file) {
    static const struct {
        char mark[5];
        uint8_t length, unit_size, big_endian;
    } marks[] = {{"\xEF\xBB\xBF", 3, 1, false},
                 {"\xFF\xFE\0\0", 4, 4, false},
                 {"\0\0\xFE\xFF", 4, 4, true},
                 {"\xFF\xFE", 2, 2, false},
                 {"\xFE\xFF", 2, 2, true}};
    const uint8_t *start = file->buffer;
    file->unit_size = 1;
    /* UTF-16 without a byte-order mark is recognised by the zero byte beside each ASCII character. */
    if (file->filled >= 4 && !start[0] == !start[2] && !start[1] == !start[3] && !start[0] != !start[1]) {
        file->unit_size = 2;
        file->big_endian = !start[0];
    }
    for (size_t index = 0; index < COUNT_OF(marks) && !file->position; index++) {
        if (starts_with(file, marks[index].mark, marks[index].length)) {
            file->position = marks[index].length;
            file->unit_size = marks[index].unit_size;
            file->big_endian = marks[index].big_endian;
        }
    }
    if (starts_with(file, "PK\3\4", 4) || starts_with(file, "\xD0\xCF\x11\xE0", 4))
        fail(file, "this is a workbook or a zip file, not text: save it as CSV, or unpack it");
    if (starts_with(file, "\x1F\x8B", 2))
        fail(file, "this is a gzip file, not text: unpack it");
}

text_file *text_open(const char *path, problem *why) {
    FILE *stream = strcmp(path, "-") != 0 ? fopen(path, "rb") : stdin;
    if (!stream) {
        problem_set(why, path, 0, "%s", strerror(errno));
        return NULL;
    }
#ifdef _WIN32
    _setmode(_fileno(stream), _O_BINARY);
#endif
    text_file *file = allocate_or_exit(1, sizeof *file);
    file->stream = stream;
    file->path = path;
    refill(file);
    detect_encoding(file);
    file->line = 1;
    if (!file->failed)
        return file;
    *why = file->why;
    text_close(file);
    return NULL;
}

void text_close(text_file *file) {
    if (file && file->stream != stdin)
        fclose(file->stream);
    free(file);
}

static int64_t next_unit(text_file *file) {
    int64_t unit = 0;
    for (uint32_t index = 0; index < file->unit_size; index++) {
        if (file->position == file->filled && !refill(file))
            return index ? fail(file, "the file ends in the middle of a character") : EOF;
        int64_t byte = file->buffer[file->position++];
        unit = file->big_endian ? unit << 8 | byte : unit | byte << 8 * index;
    }
    return unit;
}

/* Returns the first byte of the character's UTF-8, and keeps its other bytes in `pending`. */
static int encode(text_file *file, int64_t point) {
    if (is_surrogate(point) && point < 0xDC00 && file->unit_size == 2) {
        int64_t low = next_unit(file);
        if (!is_surrogate(low) || low < 0xDC00)
            return fail(file, "the UTF-16 is broken here");
        point = 0x10000 + ((point & 0x3FF) << 10) + (low & 0x3FF);
    }
    if (is_surrogate(point) || point > 0x10FFFF)
        point = REPLACEMENT_CHARACTER;
    uint32_t followers = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
    for (file->pending_count = 0; file->pending_count < followers; point >>= 6)
        file->pending[file->pending_count++] = (uint8_t)(0x80 | (point & 0x3F));
    return (int)((0xFF80 >> followers & 0xFF) | point);
}

int text_next(text_file *file) {
    if (file->pending_count)
        return file->pending[--file->pending_count];
    int64_t unit = file->failed ? EOF : next_unit(file);
    if (unit == '\n' && file->after_return)
        unit = next_unit(file);
    file->after_return = unit == '\r';
    if (unit == '\r' || unit == '\n') {
        file->line++;
        return '\n';
    }
    if (unit == DOS_END_OF_FILE && file->position == file->filled && !refill(file))
        return EOF;
    if (!unit)
        return fail(file, "this is not a text file: it has a zero byte");
    return unit < 0x80 || file->unit_size == 1 ? (int)unit : encode(file, unit);
}

char *text_read_all(const char *path, size_t limit, problem *why) {
    text_file *file = text_open(path, why);
    if (!file)
        return NULL;
    size_t capacity = 4096;
    char *text = allocate_or_exit(capacity, 1);
    size_t length = 0;
    for (int byte = text_next(file); byte != EOF; byte = text_next(file)) {
        if (length == limit) {
            problem_set(&file->why, path, 0, "it is longer than the limit of %zu KiB", limit >> 10);
            file->failed = true;
            break;
        }
        if (length + 1 == capacity) {
            char *larger = memcpy(allocate_or_exit(capacity *= 2, 1), text, length);
            free(text);
            text = larger;
        }
        text[length++] = (char)byte;
    }
    if (file->failed) {
        *why = file->why;
        free(text);
        text = NULL;
    }
    text_close(file);
    return text;
}

char *text_as_utf8(const char *text) {
    static const uint8_t replacement[] = {0xEF, 0xBF, 0xBD};
    char *copy = allocate_or_exit(strlen(text) + 1, sizeof replacement);
    char *end = copy;
    for (const uint8_t *bytes = (const uint8_t *)text; *bytes;) {
        size_t length = utf8_length(bytes);
        size_t written = length ? length : sizeof replacement;
        memcpy(end, length ? bytes : replacement, written);
        end += written;
        bytes += length ? length : 1;
    }
    return copy;
}
