/* Matches keywords in arguments and files, however the user spelled them. */
#ifndef BERTH_TOOLS_CLI_KEYWORD_H
#define BERTH_TOOLS_CLI_KEYWORD_H

#include <stdbool.h>

/* Returns whether `text` is the keyword `word`. Letter case is ignored, and space, '_' and '-' count as equal. */
bool keyword_matches(const char *text, const char *word);

#endif
