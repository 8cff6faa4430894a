/* `berth pack` assigns offsets to the buffers of a lifetimes file. */
#include <stdlib.h>

#include "base/host.h"
#include "cli/options.h"
#include "cli/output_file.h"
#include "commands.h"
#include "formats/json.h"
#include "formats/lifetimes.h"

static const char help[] =
    "usage: berth pack LIFETIMES [OPTIONS]\n"
    "\n"
    "Gives each buffer an offset, so that two that are live at once never overlap. \"-\" is standard input.\n"
    "LIFETIMES is CSV with the columns id,lower,upper,size and optionally alignment, in at most 1,000,000 rows.\n"
    "\n"
    "  --capacity SIZE        the height to fit in, such as 1048576 or 1MiB; a search stops once it fits\n"
    "  --time-limit SECONDS   search for at most this long; without it, pack once, largest first\n"
    "  --inclusive            a buffer is still live at its upper\n"
    "  -o FILE                write the same rows with an offset column\n"
    "  --json                 print one JSON object\n";

typedef struct pack_run {
    const char *path;
    const char *output;
    bool inclusive;
    bool json;
    berth_pack_desc desc;
    berth_packing packing;
    bool fits;
} pack_run;

static void print_json(const pack_run *run) {
    cJSON *root = cJSON_CreateObject();
    json_add_text(root, "lifetimes", run->path);
    json_add_count(root, "buffers", run->desc.count);
    json_add_count(root, "height", run->packing.height);
    json_add_count(root, "lower_bound", run->packing.lower_bound);
    if (run->desc.capacity)
        json_add_count(root, "capacity", run->desc.capacity);
    cJSON_AddBoolToObject(root, "fits", run->fits);
    cJSON_AddBoolToObject(root, "least", run->packing.least);
    cJSON_AddBoolToObject(root, "timed_out", run->packing.timed_out);
    json_print(root);
}

static const char *verdict_on(const pack_run *run) {
    if (run->packing.least)
        return "No packing is lower.";
    if (run->packing.timed_out)
        return "The search ran out of time; this is the best packing that it found.";
    if (!run->desc.time_limit_ns)
        return "A search, with --time-limit, may find a lower packing.";
    return run->fits ? "The search stopped once it fit." : "The search stopped, since no packing fits.";
}

static void print_summary(const pack_run *run) {
    const berth_packing *packing = &run->packing;
    problem title;
    problem_set(&title, NULL, 0, "%s", run->path);
    printf("%s\n\n  buffers          %u\n", title.text, run->desc.count);
    printf("  lower bound      %" PRIu64 " (%s), the peak of live bytes\n", packing->lower_bound,
           BYTES(packing->lower_bound));
    printf("  height           %" PRIu64 " (%s)", packing->height, BYTES(packing->height));
    if (packing->lower_bound && packing->height > packing->lower_bound)
        printf(", %.2f%% above the bound",
               100 * (double)(packing->height - packing->lower_bound) / (double)packing->lower_bound);
    if (run->desc.capacity)
        printf("\n  capacity         %" PRIu64 " (%s): it %s", run->desc.capacity, BYTES(run->desc.capacity),
               run->fits ? "fits" : "does not fit");
    printf("\n\n%s\n", verdict_on(run));
}

static void print_message(void *user, berth_severity severity, const char *message) {
    (void)severity;
    problem why;
    problem_set(&why, ((const pack_run *)user)->path, 0, "%s", message);
    problem_report(&why);
}

static bool parse_arguments(pack_run *run, int count, char **arguments, problem *why) {
    const char *capacity = NULL, *time_limit = NULL;
    const option options[] = {
        {"--capacity", NULL, &capacity}, {"--time-limit", NULL, &time_limit}, {"--inclusive", &run->inclusive, NULL},
        {"-o", NULL, &run->output},      {"--json", &run->json, NULL},        {0},
    };
    if (!options_parse(options, &count, arguments, why))
        return false;
    if (count != 1)
        return PROBLEM(why, "pack takes one file of lifetimes; see `berth pack --help`");
    run->path = arguments[0];
    return (!capacity || options_size("--capacity", capacity, &run->desc.capacity, why)) &&
           (!time_limit || options_seconds("--time-limit", time_limit, &run->desc.time_limit_ns, why));
}

/* An empty lifetime usually means that the file's `upper` is inclusive. Buffers that are live together could then
 * overlap. */
static void warn_of_empty_lifetimes(const pack_run *run, const lifetime_file *file) {
    if (!file->never_live)
        return;
    problem note;
    problem_set(&note, run->path, 0, "warning: %u of the lifetimes are empty; if upper is inclusive, pass --inclusive",
                file->never_live);
    problem_report(&note);
}

static int pack_and_report(pack_run *run, const lifetime_file *file, uint64_t *offsets) {
    problem why;
    output_file output = {0};
    if (run->output && !output_open(&output, run->output, (const char *[]){run->path, NULL}, &why))
        return problem_report(&why);
    warn_of_empty_lifetimes(run, file);
    run->desc.lifetimes = file->lifetimes;
    run->desc.count = file->count;
    run->desc.log = (berth_log){print_message, run};
    berth_status status = berth_pack(&run->desc, offsets, &run->packing);
    run->fits = status == BERTH_OK;
    if (!run->fits && status != BERTH_ERROR_FULL) {
        output_discard(&output);
        return EXIT_FELL_SHORT;
    }
    if (run->output)
        lifetimes_write(file, offsets, output.stream);
    if (!output_commit(&output, &why)) {
        output_discard(&output);
        return problem_report(&why);
    }
    (run->json ? print_json : print_summary)(run);
    return run->fits ? EXIT_DONE : EXIT_FELL_SHORT;
}

static int run_pack(int count, char **arguments) {
    pack_run run = {0};
    lifetime_file file = {0};
    problem why;
    bool ready = parse_arguments(&run, count, arguments, &why) && lifetimes_read(&file, run.path, run.inclusive, &why);
    uint64_t *offsets = allocate_or_exit(file.count, sizeof *offsets);
    int status = ready ? pack_and_report(&run, &file, offsets) : problem_report(&why);
    free(offsets);
    lifetimes_free(&file);
    return status;
}

const command pack_command = {"pack", "give offsets to buffers whose lifetimes are known", help, run_pack};
