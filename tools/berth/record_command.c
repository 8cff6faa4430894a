/* `berth record` runs a Vulkan program under the recording layer and writes its allocations as a trace. */
#include <stdlib.h>
#include <string.h>

#include "base/host.h"
#include "base/platform.h"
#include "cli/options.h"
#include "cli/output_file.h"
#include "commands.h"
#include "formats/json.h"
#include "record/stage.h"
#include "record/transcript.h"

/* How long to wait for a process that a launcher left running to start using Vulkan. The wait is limited because the
 * process may be a daemon that never ends. */
#define START_TIMEOUT_SECONDS 10
#define SECOND_NS 1000000000ULL

static const char help[] =
    "usage: berth record -o TRACE [--json] -- PROGRAM [ARGUMENTS...]\n"
    "\n"
    "Runs an unmodified Vulkan program, and writes the buffers and images that it and its children bind as a trace\n"
    "for `berth replay`. The trace is written when the program ends, even if it is killed.\n"
    "\n"
    "  -o TRACE   the file to write\n"
    "  --json     print one JSON object; the program's own output then goes to standard error\n"
    "\n"
    "Exit status: 0 done; 1 the program failed, or nothing was recorded; 2 bad usage.\n";

typedef struct record_run {
    const char *trace;
    bool json;
    char **program; /* the program and its arguments, ending with null */
    output_file output;
    stage *place;
    child process;
    uint64_t elapsed_ns;
    transcript_totals totals;
} record_run;

static void print_json(const record_run *run) {
    const transcript_totals *totals = &run->totals;
    cJSON *root = cJSON_CreateObject();
    json_add_text(root, "trace", run->trace);
    json_add_text(root, "program", run->program[0]);
    if (run->process.signal)
        cJSON_AddNullToObject(root, "exit_code");
    else
        json_add_count(root, "exit_code", run->process.exit_code);
    json_add_count(root, "signal", (uint64_t)run->process.signal);
    json_add_count(root, "devices", totals->devices);
    json_add_count(root, "frames", totals->frames);
    json_add_text(root, "frames_from", totals->presented ? "presents" : "submissions");
    json_add_count(root, "allocations", totals->allocations);
    json_add_count(root, "named", totals->named);
    json_add_count(root, "sparse", totals->sparse);
    json_add_count(root, "peak_live_bytes", totals->peak_live_bytes);
    json_add_count(root, "peak_reserved_bytes", totals->peak_reserved_bytes);
    json_add_count(root, "driver_allocations", totals->driver_allocations);
    json_add_count(root, "layer_ns", totals->layer_ns);
    json_add_count(root, "elapsed_ns", run->elapsed_ns);
    cJSON_AddBoolToObject(root, "cut_short", totals->cut_short);
    json_print(root);
}

static void print_summary(const record_run *run) {
    const transcript_totals *totals = &run->totals;
    problem title;
    problem_set(&title, NULL, 0, "%s, recorded in %s", run->program[0], run->trace);
    printf("%s\n\n", title.text);
    printf("  allocations      %" PRIu64 " over %" PRIu64 " %s, of which %" PRIu64 " have names\n", totals->allocations,
           totals->frames, totals->presented ? "frames" : "submissions", totals->named);
    if (totals->sparse)
        printf("  left out         %" PRIu64 " sparse resources\n", totals->sparse);
    printf("  peak live        %s\n", BYTES(totals->peak_live_bytes));
    printf("  peak reserved    %s by the program itself, %.2f times live, in %" PRIu64 " driver allocations\n",
           BYTES(totals->peak_reserved_bytes), (double)totals->peak_reserved_bytes / (double)totals->peak_live_bytes,
           totals->driver_allocations);
    printf("  time in layer    %.2f ms of %.2f s\n", (double)totals->layer_ns / 1e6, (double)run->elapsed_ns / 1e9);
}

/* Prints what went wrong in the recording. Returns true if nothing did. */
static bool tell_of_shortfalls(const record_run *run) {
    const transcript_totals *totals = &run->totals;
    if (run->process.signal)
        fprintf(stderr, "berth: the program was killed by signal %d\n", run->process.signal);
    if (run->process.exit_code)
        fprintf(stderr, "berth: the program failed with exit status %u\n", run->process.exit_code);
    if (totals->cut_short)
        fputs("berth: the trace ends early, since the temporary folder ran out of space\n", stderr);
    if (!totals->allocations)
        fprintf(stderr, "berth: nothing was recorded, so no trace was written: %s\n",
                totals->devices ? "the program bound no buffer or image"
                                : "the program made no Vulkan device, or made it without the layer");
    return !run->process.signal && !run->process.exit_code && !totals->cut_short && totals->allocations;
}

static bool parse_arguments(record_run *run, int count, char **arguments, problem *why) {
    int own = 0;
    while (own < count && strcmp(arguments[own], "--") != 0)
        own++;
    if (own + 1 >= count)
        return PROBLEM(why, "record needs -- and then a program to run; see `berth record --help`");
    run->program = arguments + own + 1;
    if (!options_parse((option[]){{"-o", NULL, &run->trace}, {"--json", &run->json, NULL}, {0}}, &own, arguments, why))
        return false;
    if (own)
        return PROBLEM(why, "\"%s\" is before --, but the program and its arguments go after it", arguments[0]);
    return (run->trace && *run->trace) || PROBLEM(why, "record needs -o and a file for the trace");
}

static bool open_trace(record_run *run, problem *why) {
    if (!output_open(&run->output, run->trace, (const char *const *)run->program, why))
        return false;
    system_keep_from_children(run->output.stream);
    return true;
}

/* If nothing was recorded, an existing trace file is kept. */
static bool write_trace(record_run *run, problem *why) {
    run->totals = transcript_write(&run->place->log, run->output.stream);
    return !run->totals.allocations || output_commit(&run->output, why);
}

/* Writes the trace from the watcher process, after `berth record` has died. The dead process may have written part of
 * the file, so the file is started again. */
static void rescue_trace(void *user) {
    record_run *run = user;
    problem why;
    if (run->output.draft)
        output_discard(&run->output);
    bool written = (run->output.stream || open_trace(run, &why)) && write_trace(run, &why);
    output_discard(&run->output);
    stage_close(run->place);
    if (!written)
        problem_report(&why);
}

/* Waits for the program and the processes that it started, because a launcher may end long before its game. */
static void await_family(record_run *run) {
    child *process = &run->process;
    uint64_t started = berth__clock_ns();
    uint64_t last_needed = started;
    bool told = false;
    while (!process->family_ended && !(process->ended && process->interrupted)) {
        system_poll(process);
        uint64_t now = berth__clock_ns();
        if (!process->ended || journal_has_writers(&run->place->log))
            last_needed = now;
        if (now - last_needed > START_TIMEOUT_SECONDS * SECOND_NS)
            break;
        if (now - last_needed > SECOND_NS && !told) {
            fprintf(stderr, "berth: waiting up to %d s for what the program left running to use Vulkan\n",
                    START_TIMEOUT_SECONDS);
            told = true;
        }
    }
    run->elapsed_ns = berth__clock_ns() - started;
}

static bool record(record_run *run, problem *why) {
    run->place = stage_open(why);
    if (!run->place)
        return false;
    system_begin_watch(rescue_trace, run);
    bool done = system_start(&run->process, run->program, run->json, why);
    if (done) {
        await_family(run);
        done = write_trace(run, why);
    }
    system_end_watch();
    stage_close(run->place);
    return done;
}

static int run_record(int count, char **arguments) {
    record_run run = {0};
    problem why;
    bool done = parse_arguments(&run, count, arguments, &why) && open_trace(&run, &why) && record(&run, &why);
    output_discard(&run.output);
    if (!done)
        return problem_report(&why);
    bool well = tell_of_shortfalls(&run);
    if (run.json)
        print_json(&run);
    else if (run.totals.allocations)
        print_summary(&run);
    return well ? EXIT_DONE : EXIT_FELL_SHORT;
}

const command record_command = {"record", "write the trace of an unmodified Vulkan program", help, run_record};
