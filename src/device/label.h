/* The words for an object in a message: `buffer "terrain"`, or just `buffer`. */
#ifndef BERTH_DEVICE_LABEL_H
#define BERTH_DEVICE_LABEL_H

#include "device/backend.h"

typedef struct label {
    char text[176];
} label;

/* Returns the noun for a type of object. OBJECT_TYPE_COUNT means an allocation of any type. */
const char *berth__noun_of(object_type type);
/* Returns the noun and the quoted name, which is shortened if it is long. `name` may be null. */
label berth__label(object_type type, const char *name);
/* The text lives until the end of the full expression, so pass it straight to a message. */
#define LABEL(type, name) (berth__label(type, name).text)

#endif
