/* Declares the events that the layer writes for Vulkan calls. They hold raw values, which `berth record` interprets
 * once the program has ended. */
#ifndef BERTH_TOOLS_LAYER_EVENT_H
#define BERTH_TOOLS_LAYER_EVENT_H

#include <stdbool.h>
#include <stdint.h>

/* This much text fits in an event whose journal slot is one cache line. */
#define EVENT_TEXT_BYTES 40
/* Longer names are cut, which bounds the events that one name takes. */
#define EVENT_MAX_NAME_BYTES 511

typedef enum event_type {
    EVENT_UNWRITTEN,
    EVENT_SEAT_EMPTY, /* the process that had seat `handle`, if any, has ended */
    EVENT_DEVICE,     /* the process in seat `handle` has created a device */
    EVENT_CREATE,
    EVENT_BIND,
    EVENT_DESTROY,
    EVENT_NAME, /* the text continues in EVENT_MORE_TEXT events, up to a zero byte */
    EVENT_MORE_TEXT,
    EVENT_PRESENT,
    EVENT_SUBMIT,
} event_type;

typedef enum event_object {
    OBJECT_DEVICE,
    OBJECT_MEMORY,
    OBJECT_BUFFER,
    OBJECT_IMAGE,
} event_object;

typedef struct memory_facts {
    uint64_t size;
    uint32_t flags;    /* VkMemoryPropertyFlags */
    bool all_mappable; /* every device-local type is mappable, so the program did not choose mappable memory */
} memory_facts;

/* For a buffer, the fields that describe an image are unused. */
typedef struct resource_facts {
    uint32_t usage;
    bool sparse;
    bool linear;
    uint32_t format, width, height, depth, mips, layers, samples;
} resource_facts;

typedef struct bind_facts {
    uint64_t memory;
    uint64_t size;
    uint64_t alignment;
    bool one_plane; /* only one plane of a disjoint image was bound */
} bind_facts;

typedef struct event {
    uint16_t type;
    uint16_t object;
    uint32_t device; /* counts from 1, over all processes */
    uint64_t handle;
    union {
        char text[EVENT_TEXT_BYTES];
        memory_facts memory;
        resource_facts resource;
        bind_facts bind;
    };
} event;

#endif
