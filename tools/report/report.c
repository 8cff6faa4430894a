/* Writes the HTML page with a dump's data embedded as JSON. */
#include "report/report.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "formats/text.h"

static const unsigned char page[] = {
#include "report_page.inc"
    0};

static const char data_mark[] = "@data@";

/* JSON has '<' only in strings. It is escaped, so that no name can end the script element or open a comment. */
static void write_json(const cJSON *value, FILE *stream) {
    char *text = value ? cJSON_PrintUnformatted(value) : NULL;
    for (const char *at = text ? text : "null"; *at;) {
        size_t plain = strcspn(at, "<");
        fwrite(at, 1, plain, stream);
        at += plain;
        if (*at) {
            fputs("\\u003c", stream);
            at++;
        }
    }
    cJSON_free(text);
}

static void write_text(const char *text, FILE *stream) {
    cJSON *string = cJSON_CreateStringReference(text);
    write_json(string, stream);
    cJSON_Delete(string);
}

static int by_name(const void *left, const void *right) {
    const dump_resource *a = left;
    const dump_resource *b = right;
    int order = strcmp(a->name, b->name);
    if (order || a->block != b->block)
        return order ? order : a->block < b->block ? -1 : 1;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

/* Returns the length of the common prefix. It counts only ASCII, which has the same length in the page's UTF-16. */
static size_t shared_length(const char *a, const char *b) {
    size_t length = 0;
    while (a[length] && a[length] == b[length] && (unsigned char)a[length] < 0x80)
        length++;
    return length;
}

/* Writes the resources in order of name. Names are mostly paths, so each name omits the prefix that it shares with the
 * previous name. */
static void write_resources(dump_contents *contents, FILE *stream) {
    if (contents->resource_count)
        qsort(contents->resources, contents->resource_count, sizeof *contents->resources, by_name);
    for (size_t index = 0; index < contents->resource_count; index++) {
        const dump_resource *each = &contents->resources[index];
        size_t shared = index ? shared_length(each->name, each[-1].name) : 0;
        fprintf(stream, "%s[%u,%" PRIu64 ",%" PRIu64 ",%u,%" PRIu64 ",", index ? "," : "", each->block, each->offset,
                each->size, each->kind, (uint64_t)shared);
        write_text(each->name + shared, stream);
        fputc(']', stream);
    }
}

void report_write(dump_contents *contents, const char *title, const cJSON *run, FILE *stream) {
    const char *text = (const char *)page;
    const char *mark = strstr(text, data_mark);
    fwrite(text, 1, (size_t)(mark - text), stream);
    fputs("{\"title\":", stream);
    char *sound = text_as_utf8(title);
    write_text(sound, stream);
    free(sound);
    fputs(",\n\"run\":", stream);
    write_json(run, stream);
    fputs(",\n\"dump\":", stream);
    write_json(contents->summary, stream);
    fputs(",\n\"resources\":[", stream);
    write_resources(contents, stream);
    fputs("]}", stream);
    fputs(mark + strlen(data_mark), stream);
}
