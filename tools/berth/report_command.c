/* `berth report` turns a JSON dump into an HTML page. */
#include "base/host.h"
#include "cli/options.h"
#include "cli/output_file.h"
#include "commands.h"
#include "report/dump_run.h"
#include "report/report.h"

static const char help[] =
    "usage: berth report DUMP -o FILE [--json]\n"
    "\n"
    "Makes one HTML page, which works offline, of a JSON dump from Berth, VMA or D3D12MA. \"-\" is standard input.\n"
    "For a trace, use `berth replay TRACE --report FILE`.\n"
    "\n"
    "  -o FILE    the page to write\n"
    "  --json     print one JSON object\n";

static void print_result(const dump_contents *contents, const char *page, bool json) {
    uint64_t bytes = 0;
    for (size_t index = 0; index < contents->resource_count; index++)
        bytes += contents->resources[index].size;
    if (!json) {
        problem line;
        problem_set(&line, page, 0, "%" PRIu64 " allocations, %s", (uint64_t)contents->resource_count, BYTES(bytes));
        puts(line.text);
        return;
    }
    cJSON *root = cJSON_CreateObject();
    json_add_text(root, "report", page);
    json_add_count(root, "allocations", contents->resource_count);
    json_add_count(root, "live_bytes", bytes);
    json_print(root);
}

static int run(int count, char **arguments) {
    const char *path = NULL;
    bool json = false;
    const option options[] = {{"-o", NULL, &path}, {"--json", &json, NULL}, {0}};
    problem why;
    dump_contents contents;
    if (!options_parse(options, &count, arguments, &why) ||
        ((count != 1 || !path) && !PROBLEM(&why, "report takes one dump and -o FILE; see `berth report --help`")) ||
        !dump_load(arguments[0], &contents, &why))
        return problem_report(&why);
    output_file page;
    cJSON *run_figures;
    const char *title = arguments[0];
    bool written = dump_read_run(&contents, arguments[0], &run_figures, &title, &why) &&
                   output_open(&page, path, (const char *[]){arguments[0], NULL}, &why);
    if (written) {
        report_write(&contents, title, run_figures, page.stream);
        written = output_commit(&page, &why);
    }
    if (written)
        print_result(&contents, path, json);
    cJSON_Delete(run_figures);
    dump_free(&contents);
    return written ? EXIT_DONE : problem_report(&why);
}

const command report_command = {"report", "make an HTML page of a memory dump", help, run};
