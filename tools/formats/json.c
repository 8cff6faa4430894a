/* Adds exact integers and valid UTF-8 to cJSON objects, and prints the objects. */
#include "formats/json.h"

#include <inttypes.h>
#include <stdlib.h>

#include "formats/text.h"

void json_add_count(cJSON *object, const char *key, uint64_t count) {
    char digits[24];
    snprintf(digits, sizeof digits, "%" PRIu64, count);
    cJSON_AddRawToObject(object, key, digits);
}

void json_add_text(cJSON *object, const char *key, const char *text) {
    char *sound = text_as_utf8(text);
    cJSON_AddStringToObject(object, key, sound);
    free(sound);
}

cJSON *json_append_object(cJSON *array) {
    cJSON *object = cJSON_CreateObject();
    cJSON_AddItemToArray(array, object);
    return object;
}

void json_print(cJSON *object) {
    char *text = cJSON_PrintUnformatted(object);
    puts(text ? text : "{}");
    cJSON_free(text);
    cJSON_Delete(object);
}

bool json_write(const cJSON *object, FILE *stream) {
    char *text = cJSON_Print(object);
    bool written = text && fprintf(stream, "%s\n", text) > 0;
    cJSON_free(text);
    return written;
}
