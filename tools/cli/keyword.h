/* Matches keywords in arguments and files, however the user spelled them. */
#ifndef BERTH_TOOLS_CLI_KEYWORD_H
#define BERTH_TOOLS_CLI_KEYWORD_H

#include <stdbool.h>

/* Whether the text is that word. Ignores letter case, and takes space, '_' and '-' alike. */
bool keyword_matches(const char *text, const char *word);

#endif
