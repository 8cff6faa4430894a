/* Parses the command line. */
#ifndef WORLD_OPTIONS_H
#define WORLD_OPTIONS_H

#include <berth/vulkan.h>

typedef struct options {
    uint32_t frames;
    VkExtent2D size;
    const char *png, *report, *dump, *scene;
    uint64_t budget;
    bool help, validate, no_defrag, no_alias, poison, no_bindless, show_mips, json;
} options;

extern const char options_help[];

/* Takes the arguments of main. On a bad one, prints the cause and returns false. */
bool options_parse(int count, char **arguments, options *given);

#endif
