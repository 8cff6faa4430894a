/* How messages speak of an allocation: `buffer "terrain"`, or just `buffer`. */
#ifndef BERTH_DEVICE_LABEL_H
#define BERTH_DEVICE_LABEL_H

#include "device/backend.h"

typedef struct label {
    char text[176];
} label;

/* OBJECT_TYPE_COUNT is an allocation of any type. */
const char *berth__noun_of(object_type type);
label berth__label(object_type type, const char *name);
#define LABEL(type, name) (berth__label(type, name).text)

#endif
