/* Formats the words for an object in a message. */
#include "device/label.h"

#include <stdio.h>
#include <string.h>

/* The bytes of a label that are kept for the noun, the quotes and the ellipsis. */
#define LABEL_OVERHEAD 32

const char *berth__noun_of(object_type type) {
    static const char nouns[OBJECT_TYPE_COUNT + 1][24] = {"allocation", "buffer", "texture", "acceleration structure",
                                                          "allocation"};
    return nouns[type];
}

label berth__label(object_type type, const char *name) {
    label result;
    size_t length = name ? strlen(name) : 0;
    size_t shown = (size_t)min_u64(length, sizeof result.text - LABEL_OVERHEAD);
    while (shown < length && shown && (name[shown] & 0xC0) == 0x80) /* cut between UTF-8 characters */
        shown--;
    if (length)
        snprintf(result.text, sizeof result.text, "%s \"%.*s%s\"", berth__noun_of(type), (int)shown, name,
                 shown < length ? "..." : "");
    else
        snprintf(result.text, sizeof result.text, "%s", berth__noun_of(type));
    return result;
}
