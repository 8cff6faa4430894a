/* Parses the options of a command line. */
#ifndef BERTH_TOOLS_CLI_OPTIONS_H
#define BERTH_TOOLS_CLI_OPTIONS_H

#include "cli/problem.h"

/* One option. Set either `flag` or `text`. A list of options ends with a zeroed one. */
typedef struct option {
    const char *name; /* with its dashes */
    bool *flag;
    const char **text;
} option;

/* Takes `--name value` and `--name=value` anywhere before `--`. The other arguments move to the front of `arguments`,
 * and `count` becomes their number. */
bool options_parse(const option *options, int *count, char **arguments, problem *why);

/* Parses the value of the option `name` as a size above 0, in bytes, KiB, MiB or GiB. It may have a fraction. */
bool options_size(const char *name, const char *text, uint64_t *bytes, problem *why);
/* Parses the value of the option `name` as seconds or milliseconds. It may have a fraction. */
bool options_seconds(const char *name, const char *text, uint64_t *ns, problem *why);

/* Returns whether --help or -h comes before any `--` in the arguments. */
bool options_want_help(int count, char **arguments);

#endif
