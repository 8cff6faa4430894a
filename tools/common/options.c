#include "common/options.h"

#include <string.h>

static const option *find_option(const option *options, const char *argument) {
    size_t length = strcspn(argument, "=");
    for (; options->name; options++)
        if (strlen(options->name) == length && !strncmp(options->name, argument, length))
            return options;
    return NULL;
}

bool options_parse(const option *options, int *count, char **arguments, problem *why) {
    int kept = 0;
    bool options_ended = false;
    for (int index = 0; index < *count; index++) {
        char *argument = arguments[index];
        if (options_ended || argument[0] != '-' || !argument[1]) {
            arguments[kept++] = argument;
            continue;
        }
        options_ended = !strcmp(argument, "--");
        if (options_ended)
            continue;
        const option *known = find_option(options, argument);
        const char *equals = strchr(argument, '=');
        if (!known)
            return PROBLEM(why, "unknown option %s; see --help", argument);
        if (known->flag && equals)
            return PROBLEM(why, "%s takes no value", known->name);
        if (known->flag)
            *known->flag = true;
        else if (equals || (index + 1 < *count && strncmp(arguments[index + 1], "--", 2) != 0))
            *known->text = equals ? equals + 1 : arguments[++index];
        else
            return PROBLEM(why, "%s needs a value", known->name);
    }
    *count = kept;
    return true;
}

bool options_want_help(int count, char **arguments) {
    for (int index = 0; index < count && strcmp(arguments[index], "--") != 0; index++)
        if (!strcmp(arguments[index], "--help") || !strcmp(arguments[index], "-h"))
            return true;
    return false;
}
