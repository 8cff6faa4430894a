/* Compares a word that a user typed with a keyword. */
#include "cli/keyword.h"

static int fold(char letter) {
    return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter == '_' || letter == ' ' ? '-' : letter;
}

bool keyword_matches(const char *text, const char *word) {
    for (; *text && fold(*text) == fold(*word); text++)
        word++;
    return !*text && !*word;
}
