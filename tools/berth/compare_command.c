/* `berth compare` replays one trace on several simulated devices and compares the results. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/number.h"
#include "cli/options.h"
#include "commands.h"
#include "formats/layout.h"
#include "replay/replay.h"

/* The limit sizes the list of input paths. The help text states it too. */
#define MAX_DEVICES 64

#ifndef S_ISREG
#define S_ISREG(mode) (((mode)&S_IFMT) == S_IFREG)
#endif

static const char help[] =
    "usage: berth compare TRACE DEVICE... [OPTIONS]\n"
    "\n"
    "Replays a trace on up to 64 simulated devices, and tells what fits. Each is a built-in name (see `berth "
    "devices`)\n"
    "or a layout file.\n"
    "\n"
    "  --pools LAYOUT    as for `berth replay`\n"
    "  --budget SIZE     the most of each heap of video memory\n"
    "  --format NAME     size the trace's described textures in this format too (default: BC7 and ASTC 8x8)\n"
    "  --report FILE     write an HTML page with a chart of all devices, and the memory of the first\n"
    "  --json            print one JSON object\n";

static const char caveat[] = "Resource sizes are those of the driver that was recorded, or estimates for textures with "
                             "a format. Another driver's will differ.";

static const char *const kind_names[BERTH_KIND_COUNT] = {"", "buffer", "texture", "target"};

typedef struct trial {
    const char *label;
    berth_device_info device;
    replay_result result;
    shares division;
    problem refusal; /* why the device refused the pools */
} trial;

static uint64_t peak_of_heaps(const trial *each, bool of_video) {
    uint64_t bytes = 0;
    for (uint32_t heap = 0; heap < each->device.heap_count; heap++)
        bytes += each->device.heaps[heap].device_local == of_video ? each->result.peak_heap_bytes[heap] : 0;
    return bytes;
}

static uint64_t video_budget(const trial *each) {
    uint64_t bytes = 0;
    for (uint32_t heap = 0; heap < each->device.heap_count; heap++)
        bytes += each->device.heaps[heap].device_local ? each->result.heap_budgets[heap] : 0;
    return bytes;
}

static bool has_failed(const trial *each) {
    return each->result.failed || each->result.pools_did_not_fit;
}

static const char *verdict_of(const trial *each) {
    if (has_failed(each))
        return "does not fit";
    if (each->division.peak_spilled_bytes)
        return "spills";
    for (uint32_t heap = 0; heap < each->device.heap_count; heap++)
        if (each->result.peak_heap_bytes[heap] > each->result.heap_budgets[heap])
            return "over budget";
    return "fits";
}

static void add_share(cJSON *array, const char *name, uint64_t bytes) {
    cJSON *entry = json_append_object(array);
    json_add_text(entry, "name", name);
    json_add_count(entry, "bytes", bytes);
}

static void describe_trial(cJSON *entry, const trial *each) {
    json_add_text(entry, "device", each->label);
    json_add_text(entry, "verdict", verdict_of(each));
    json_add_text(entry, "reason", each->result.pools_did_not_fit ? each->refusal.text : "");
    json_add_count(entry, "failed", each->result.failed);
    json_add_count(entry, "peak_reserved_bytes", each->result.peak_reserved_bytes);
    json_add_count(entry, "peak_video_bytes", peak_of_heaps(each, true));
    json_add_count(entry, "peak_host_bytes", peak_of_heaps(each, false));
    json_add_count(entry, "peak_spilled_bytes", each->division.peak_spilled_bytes);
    json_add_count(entry, "video_budget", video_budget(each));
    cJSON *kinds = cJSON_AddArrayToObject(entry, "kinds");
    for (int kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++)
        add_share(kinds, kind_names[kind], each->division.peak.kinds[kind]);
    cJSON *pools = cJSON_AddArrayToObject(entry, "pools");
    for (uint32_t pool = 0; pool < each->result.pools.count; pool++)
        add_share(pools, each->result.pools.pools[pool].name, each->division.peak.pools[pool]);
}

/* Returns the figures of the trial with the most texture bytes, because a trial does not count the textures that failed
 * on its device. */
static const shares *fullest_textures(const trial *trials, int count) {
    const shares *fullest = &trials[0].division;
    for (int index = 1; index < count; index++)
        if (trials[index].division.peak_texture_bytes[0] > fullest->peak_texture_bytes[0])
            fullest = &trials[index].division;
    return fullest;
}

static const char *format_label(const shares *sizes, int index) {
    if (!sizes->peak_texture_bytes[0] || (index && !sizes->formats[index - 1]))
        return NULL;
    return index ? berth_format_get(sizes->formats[index - 1])->name : "as recorded";
}

static cJSON *describe(const char *trace, const trial *trials, int count) {
    cJSON *root = cJSON_CreateObject();
    json_add_text(root, "trace", trace);
    json_add_text(root, "note", caveat);
    cJSON *devices = cJSON_AddArrayToObject(root, "devices");
    for (int index = 0; index < count; index++)
        describe_trial(json_append_object(devices), &trials[index]);
    cJSON *textures = cJSON_AddArrayToObject(root, "textures");
    const shares *sizes = fullest_textures(trials, count);
    for (int index = 0; index <= SHARES_MAX_FORMATS && format_label(sizes, index); index++)
        add_share(textures, format_label(sizes, index), sizes->peak_texture_bytes[index]);
    return root;
}

static void print_label(const char *text, int width) {
    problem safe;
    problem_set(&safe, NULL, 0, "%s", text);
    printf("  %-*s", width, safe.text);
}

static void print_share(const char *name, uint64_t bytes, uint64_t whole) {
    problem safe;
    problem_set(&safe, NULL, 0, "%s", name);
    if (bytes)
        printf("  %s %s (%.0f%%)", safe.text, BYTES(bytes), 100 * (double)bytes / (double)whole);
}

static void print_shares(const trial *trials, int count, int width, bool by_pool) {
    printf("\nLive at the peak, by %s:\n", by_pool ? "pool" : "kind");
    for (const trial *each = trials; each < trials + count; each++) {
        const division *peak = &each->division.peak;
        print_label(each->label, width);
        for (uint32_t index = 0; index < (by_pool ? each->result.pools.count : BERTH_KIND_COUNT); index++)
            print_share(by_pool ? each->result.pools.pools[index].name : kind_names[index],
                        by_pool ? peak->pools[index] : peak->kinds[index], peak->bytes);
        if (each->result.pools_did_not_fit)
            print_label(each->refusal.text, 0);
        putchar('\n');
    }
}

static void print_table(const trial *trials, int count) {
    int width = (int)strlen("device");
    for (int index = 0; index < count; index++)
        width = (int)max_u64((uint64_t)width, strlen(trials[index].label));
    printf("  %-*s  %-12s %11s %11s %11s %11s %7s\n", width, "device", "verdict", "video peak", "its budget",
           "host peak", "spilled", "failed");
    for (const trial *each = trials; each < trials + count; each++) {
        print_label(each->label, width);
        printf("  %-12s %11s %11s %11s %11s %7" PRIu64 "\n", verdict_of(each), BYTES(peak_of_heaps(each, true)),
               BYTES(video_budget(each)), BYTES(peak_of_heaps(each, false)), BYTES(each->division.peak_spilled_bytes),
               each->result.failed);
    }
    print_shares(trials, count, width, false);
    if (trials[0].result.pools.count > 1)
        print_shares(trials, count, width, true);
    const shares *sizes = fullest_textures(trials, count);
    for (int index = 0; index <= SHARES_MAX_FORMATS && format_label(sizes, index); index++)
        printf("%s  %-16s %11s\n", index ? "" : "\nTextures with a format, tightly packed, at their peak:\n",
               format_label(sizes, index), BYTES(sizes->peak_texture_bytes[index]));
    printf("\n%s\n", caveat);
}

static bool choose_formats(const char *name, shares *empty, problem *why) {
    *empty = (shares){.formats = {BERTH_FORMAT_BC7_UNORM, BERTH_FORMAT_ASTC_8X8_UNORM}};
    if (!name)
        return true;
    char plain[64];
    snprintf(plain, sizeof plain, "%.50s_UNORM", name);
    berth_format format = berth_format_from_name(name);
    *empty = (shares){.formats = {format ? format : berth_format_from_name(plain)}};
    return empty->formats[0] || PROBLEM(why, "--format takes a name such as BC7 or ASTC_6x6, not \"%.60s\"", name);
}

static bool can_be_read_again(const char *path) {
    struct stat status;
    return strcmp(path, "-") != 0 && (stat(path, &status) != 0 || S_ISREG(status.st_mode));
}

/* Replays the trace on each device. The report shows the memory of the first device on which the pools fit. */
static bool run_trials(replay_desc desc, trial *trials, int count, problem *why) {
    for (trial *each = trials; each < trials + count; each++) {
        if (!layout_load(each->label, &each->device, why))
            return false;
        each->label = *each->device.name ? each->device.name : each->label;
    }
    for (trial *each = trials; each < trials + count; each++) {
        desc.fixture.device = &each->device;
        desc.shares = &each->division;
        if (replay_run(&desc, &each->result, &each->refusal)) {
            desc.capture = NULL;
        } else if (!each->result.pools_did_not_fit) {
            *why = each->refusal;
            return false;
        }
    }
    return true;
}

static int conclude(const replay_desc *desc, const trial *trials, int count, bool json) {
    problem why;
    if (desc->capture && !desc->capture->snapshot) {
        fputs("berth: no device took the pools, so there is no report\n", stderr);
    } else if (desc->capture) {
        cJSON_AddItemToObject(desc->capture->run, "comparison", describe(desc->trace, trials, count));
        if (!capture_write(desc->capture, desc->trace, &why))
            return problem_report(&why);
    }
    if (json)
        json_print(describe(desc->trace, trials, count));
    else
        print_table(trials, count);
    for (int index = 0; index < count; index++)
        if (has_failed(&trials[index]))
            return EXIT_FELL_SHORT;
    return EXIT_DONE;
}

static int run(int count, char **arguments) {
    replay_desc desc = {.fixture.backend = FIXTURE_BACKEND_SIM};
    const char *budget = NULL;
    const char *format = NULL;
    const char *report = NULL;
    bool json = false;
    const option options[] = {
        {"--pools", NULL, &desc.pools}, {"--budget", NULL, &budget}, {"--format", NULL, &format},
        {"--report", NULL, &report},    {"--json", &json, NULL},     {0},
    };
    problem why;
    shares empty;
    if (!options_parse(options, &count, arguments, &why) ||
        ((count < 2 || count > 1 + MAX_DEVICES) &&
         !PROBLEM(&why, "compare takes a trace and 1 to %d devices; see `berth compare --help`", MAX_DEVICES)) ||
        (count > 2 && !can_be_read_again(arguments[0]) &&
         !PROBLEM_AT(&why, arguments[0], 0, "the trace is read once for each device, so it has to be a file")) ||
        (budget && !options_size("--budget", budget, &desc.budget, &why)) || !choose_formats(format, &empty, &why))
        return problem_report(&why);
    const char *inputs[MAX_DEVICES + 2] = {0};
    memcpy(inputs, arguments, (size_t)count * sizeof *inputs);
    if (!capture_open(&desc.capture, NULL, report, inputs, &why))
        return problem_report(&why);
    desc.trace = arguments[0];

    int devices = count - 1;
    trial *trials = allocate_or_exit((size_t)devices, sizeof *trials);
    for (int index = 0; index < devices; index++) {
        trials[index].label = arguments[index + 1];
        trials[index].division = empty;
    }
    int status =
        run_trials(desc, trials, devices, &why) ? conclude(&desc, trials, devices, json) : problem_report(&why);
    for (int index = 0; index < devices; index++)
        replay_pools_free(&trials[index].result.pools);
    free(trials);
    capture_close(desc.capture);
    return status;
}

const command compare_command = {"compare", "tell how one trace fits on several GPUs", help, run};
