/* Derives a recorded resource's `kind` and `memory`. The rules are in docs/recording.md. */
#ifndef BERTH_TOOLS_RECORD_CLASSIFY_H
#define BERTH_TOOLS_RECORD_CLASSIFY_H

#include <berth/memory.h>

#include "layer/event.h"

berth_kind classify_kind(event_object object, const resource_facts *resource);
berth_intent classify_intent(event_object object, const resource_facts *resource, const memory_facts *memory);

#endif
