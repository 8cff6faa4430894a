#include <berth/format.h>
#include <string.h>

#include "cli/options.h"
#include "fuzz.h"

/* The input is arguments, each ended by a zero. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    char *text = memcpy(allocate_or_exit(1, size + 1), data, size);
    char *arguments[16];
    int count = 0;
    bool flag = false;
    const char *value = NULL;
    uint64_t number;
    problem why = {0};
    for (char *next = text; next < text + size && count < 15; next += strlen(next) + 1)
        arguments[count++] = next;
    arguments[count] = NULL;
    demand(options_size("--budget", text, &number, &why) ? number > 0 : *why.text != '\0');
    demand(options_seconds("--time-limit", text, &number, &why) || *why.text);
    demand(!berth_format_from_name(text) || berth_format_get(berth_format_from_name(text)));
    demand(
        options_parse((option[]){{"--json", &flag, NULL}, {"--budget", NULL, &value}, {0}}, &count, arguments, &why) ||
        *why.text);
    free(text);
    return 0;
}
