/* Wraps cJSON, which by itself rounds large integers and does not check that text is UTF-8. */
#ifndef BERTH_TOOLS_FORMATS_JSON_H
#define BERTH_TOOLS_FORMATS_JSON_H

#include <cJSON.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

void json_add_count(cJSON *object, const char *key, uint64_t count);
void json_add_text(cJSON *object, const char *key, const char *text);
cJSON *json_append_object(cJSON *array);

/* Prints the object to standard output, then deletes it. */
void json_print(cJSON *object);
/* Writes the object with indentation, for a file that people read. */
bool json_write(const cJSON *object, FILE *stream);

#endif
