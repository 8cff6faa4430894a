/* Parses options, and the sizes and times that they take as values. */
#include "cli/options.h"

#include <string.h>

#include "cli/keyword.h"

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

typedef struct option_unit {
    const char *name;
    uint64_t scale;
} option_unit;

/* Parses a number and its unit, and rounds down. `units` ends with a zeroed entry. Returns false if the text is
 * malformed or the amount does not fit in 64 bits. */
static bool parse_amount(const char *text, const option_unit *units, uint64_t *amount) {
    const char *point = text + strspn(text, "0123456789");
    const char *end = *point == '.' ? point + 1 + strspn(point + 1, "0123456789") : point;
    while (units->name && !keyword_matches(end + (*end == ' '), units->name))
        units++;
    if (!units->name || end == text + (*point == '.'))
        return false;
    uint64_t whole = 0, fraction = 0;
    for (; text < point; text++) {
        if (whole > (UINT64_MAX - (uint64_t)(*text - '0')) / 10)
            return false;
        whole = whole * 10 + (uint64_t)(*text - '0');
    }
    while (end > point + 1)
        fraction = (fraction + (uint64_t)(*--end - '0') * units->scale) / 10;
    *amount = whole * units->scale + fraction;
    return whole <= (UINT64_MAX - fraction) / units->scale;
}

bool options_size(const char *name, const char *text, uint64_t *bytes, problem *why) {
    static const option_unit units[] = {{"", 1}, {"B", 1}, {"KiB", 1 << 10}, {"MiB", 1 << 20}, {"GiB", 1 << 30}, {0}};
    return (parse_amount(text, units, bytes) && *bytes) ||
           PROBLEM(why, "%s takes a size above 0 that fits in 64 bits, such as 4096, 64KiB, 1.5MiB or 2GiB, not \"%s\"",
                   name, text);
}

bool options_seconds(const char *name, const char *text, uint64_t *ns, problem *why) {
    static const option_unit units[] = {{"", 1000000000}, {"s", 1000000000}, {"ms", 1000000}, {0}};
    return parse_amount(text, units, ns) ||
           PROBLEM(why, "%s takes a number of seconds, such as 5 or 0.25, not \"%s\"", name, text);
}

bool options_want_help(int count, char **arguments) {
    for (int index = 0; index < count && strcmp(arguments[index], "--") != 0; index++)
        if (!strcmp(arguments[index], "--help") || !strcmp(arguments[index], "-h"))
            return true;
    return false;
}
