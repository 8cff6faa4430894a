/* Parses the command line with getopt_long. */
#include "options.h"

#include <ctype.h>
#include <getopt.h>
#include <string.h>
#include <strings.h>

#include "errors.h"

const char options_help[] =
    "usage: berth-world [OPTIONS]\n"
    "\n"
    "Flies down a river among flocks of birds, on Vulkan 1.3 and with no window. Every run gives the same picture.\n"
    "\n"
    "  --frames N      how many frames to draw, at 30 to a second of flight (default 300)\n"
    "  --png FILE      save the last frame\n"
    "  --report FILE   write an HTML page of where the memory went\n"
    "  --dump FILE     write the memory at its peak as JSON\n"
    "  --size WxH      of the picture, from 16 to 4096 a side (default 960x540)\n"
    "  --scene FILE    show a glTF file instead\n"
    "  --validate      turn on Vulkan's validation layer, with synchronization validation\n"
    "  --budget SIZE   the most video memory to keep resident, such as 64MiB\n"
    "  --no-defrag     leave every resource where it was made\n"
    "  --no-alias      give each render target memory of its own\n"
    "  --poison        spoil each render target after its last pass, so that a wrong lifetime would show\n"
    "  --no-bindless   use per-frame tables even where the device has bindless descriptors\n"
    "  --show-mips     colour the terrain by its resident mip: red is the finest, then through the rainbow\n"
    "  --json          print one JSON object\n"
    "\n"
    "Exit status: 0 done; 1 something did not fit or verify; 2 bad usage or input.\n";

/* Reads a number from `min` to `max` that is followed by the character `end`, and advances the text past both. */
static bool take_number(const char **text, char end, uint32_t min, uint32_t max, uint32_t *number) {
    char *rest;
    unsigned long long value = strtoull(*text, &rest, 10);
    if (!isdigit((uint8_t)(*text)[0]) || *rest != end || value < min || value > max)
        return false;
    *number = (uint32_t)value;
    *text = rest + 1;
    return true;
}

/* Reads a size above 0, such as "4096" or "1.5MiB". */
static bool parse_bytes(const char *text, uint64_t *bytes) {
    static const struct {
        const char *name;
        uint64_t scale;
    } units[] = {{"", 1}, {"B", 1}, {"KiB", 1 << 10}, {"MiB", 1 << 20}, {"GiB", 1 << 30}};
    char *end;
    long double amount = strtold(text, &end);
    if (end != text + strspn(text, "0123456789."))
        return false;
    for (size_t index = 0; index < COUNT_OF(units); index++) {
        long double scaled = amount * (long double)units[index].scale;
        if (!strcasecmp(end + (*end == ' '), units[index].name) && scaled >= 1 && scaled < 0x1p64L) {
            *bytes = (uint64_t)scaled;
            return true;
        }
    }
    return false;
}

static bool parse_values(const char *frames, const char *size, const char *budget, options *given) {
    if (!take_number(&frames, '\0', 1, 1000000, &given->frames))
        return FAIL(NULL, "--frames takes a number from 1 to 1000000, not \"%s\"", frames);
    if (budget && !parse_bytes(budget, &given->budget))
        return FAIL(
            NULL, "--budget takes a size above 0 that fits in 64 bits, such as 4096, 64KiB, 1.5MiB or 2GiB, not \"%s\"",
            budget);
    const char *rest = size;
    if (!take_number(&rest, 'x', 16, 4096, &given->size.width) ||
        !take_number(&rest, '\0', 16, 4096, &given->size.height))
        return FAIL(NULL, "--size takes WIDTHxHEIGHT, each from 16 to 4096, not \"%s\"", size);
    return true;
}

bool options_parse(int count, char **arguments, options *given) {
    *given = (options){0};
    /* --help is honoured even if the other arguments are wrong. */
    for (int index = 1; index < count && strcmp(arguments[index], "--") != 0; index++)
        given->help |= !strcmp(arguments[index], "--help") || !strcmp(arguments[index], "-h");
    if (given->help)
        return true;

    const char *frames = "300", *size = "960x540", *budget = NULL;
    const struct {
        const char *name;
        const char **value; /* null for a flag */
        bool *flag;
    } known[] = {
        {"frames", &frames, NULL},
        {"png", &given->png, NULL},
        {"report", &given->report, NULL},
        {"dump", &given->dump, NULL},
        {"size", &size, NULL},
        {"scene", &given->scene, NULL},
        {"budget", &budget, NULL},
        {"validate", NULL, &given->validate},
        {"no-defrag", NULL, &given->no_defrag},
        {"no-alias", NULL, &given->no_alias},
        {"poison", NULL, &given->poison},
        {"no-bindless", NULL, &given->no_bindless},
        {"show-mips", NULL, &given->show_mips},
        {"json", NULL, &given->json},
    };
    /* getopt_long returns FIRST_CODE plus the index in `known`. No short option has so high a code. */
    enum {
        FIRST_CODE = 256
    };
    struct option table[COUNT_OF(known) + 1] = {0};
    for (int index = 0; index < (int)COUNT_OF(known); index++)
        table[index] = (struct option){known[index].name, known[index].value ? required_argument : no_argument, NULL,
                                       FIRST_CODE + index};

    /* In "+:", the plus stops at the first argument that is no option, and the colon silences getopt's messages. */
    for (int at = optind, code; (code = getopt_long(count, arguments, "+:", table, NULL)) != -1; at = optind) {
        bool refused = code < FIRST_CODE;
        int index = (refused ? optopt : code) - FIRST_CODE;
        /* getopt_long also accepts abbreviations, which a new option could make ambiguous. */
        if (index < 0 || strcspn(arguments[at] + 2, "=") != strlen(known[index].name))
            return FAIL(NULL, "unknown option %s; see --help", arguments[at]);
        if (known[index].flag && refused)
            return FAIL(NULL, "--%s takes no value", known[index].name);
        if (known[index].flag)
            *known[index].flag = true;
        else if (refused || (optind == at + 2 && !strncmp(optarg, "--", 2)))
            return FAIL(NULL, "--%s needs a value", known[index].name);
        else
            *known[index].value = optarg;
    }
    if (optind < count)
        return FAIL(NULL, "unexpected argument \"%s\"; see `berth-world --help`", arguments[optind]);
    if (given->dump && given->report && !strcmp(given->dump, given->report))
        return FAIL(given->dump, "the dump and the report cannot be one file");
    return parse_values(frames, size, budget, given);
}
