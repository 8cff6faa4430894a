#ifndef BERTH_TOOLS_CLI_OPTIONS_H
#define BERTH_TOOLS_CLI_OPTIONS_H

#include "cli/problem.h"

/* A list of these ends with an empty one. Set `flag` or `text`. */
typedef struct option {
    const char *name; /* with its dashes */
    bool *flag;
    const char **text;
} option;

/* Takes `--name value` and `--name=value` anywhere before `--`. The other arguments move to the front of `arguments`,
 * and `count` becomes their number. */
bool options_parse(const option *options, int *count, char **arguments, problem *why);

/* These read the value of the option `name`, which may have a fraction. A size is above 0, in bytes, KiB, MiB or GiB.
 */
bool options_size(const char *name, const char *text, uint64_t *bytes, problem *why);
bool options_seconds(const char *name, const char *text, uint64_t *ns, problem *why);

/* Whether --help or -h is among the arguments. */
bool options_want_help(int count, char **arguments);

#endif
