/* `berth replay` runs a trace on one device and prints how much memory it took. */
#include "base/host.h"
#include "cli/options.h"
#include "cli/output_file.h"
#include "commands.h"
#include "formats/layout.h"
#include "replay/replay.h"

static const char help[] =
    "usage: berth replay TRACE [OPTIONS]\n"
    "\n"
    "Runs a recorded trace of allocations through Berth, and tells how much memory it took. \"-\" is standard input.\n"
    "\n"
    "  --backend NAME         where to run it: vulkan (the default), d3d12 or sim\n"
    "  --device NAME|FILE     simulate a built-in device (see `berth devices`) or a layout file\n"
    "  --pools LAYOUT         allocate from a ready set of pools, by each row's pool or else by its kind:\n"
    "      sectioned          upload, persistent upload, constants, transient, mesh, render targets, textures, "
    "persistent\n"
    "      gpu-driven         geometry, textures, scene, render graph, persistent, uniforms\n"
    "  --verify               have the GPU fill each allocation with its own pattern, and check it before the free\n"
    "  --defrag               take a step of defragmentation at each frame\n"
    "  --budget SIZE          the most of each heap of video memory; the rest goes to host memory, or fails\n"
    "  --validate             turn on the API's validation layer\n"
    "  --placements FILE      log every block and placement as CSV\n"
    "  --dump FILE            write the memory at its peak as JSON, for `berth report` or VMA's viewer\n"
    "  --report FILE          write an HTML page of the run\n"
    "  --json                 print one JSON object\n";

typedef struct replay_options {
    const char *backend;
    const char *device;
    const char *placements;
    const char *dump;
    const char *report;
    const char *budget;
    bool json;
} replay_options;

static void print_json(const replay_desc *desc, const replay_result *result) {
    cJSON *root = cJSON_CreateObject();
    json_add_text(root, "trace", desc->trace);
    json_add_text(root, "backend", fixture_backend_name(desc->fixture.backend));
    json_add_text(root, "device", result->device.name);
    json_add_count(root, "frames", result->frames);
    json_add_count(root, "allocations", result->allocations);
    json_add_count(root, "failed", result->failed);
    json_add_count(root, "peak_live_bytes", result->peak_live_bytes);
    json_add_count(root, "peak_aligned_bytes", result->peak_aligned_bytes);
    json_add_count(root, "peak_reserved_bytes", result->peak_reserved_bytes);
    json_add_count(root, "driver_allocations", result->driver_allocations);
    json_add_count(root, "moves", result->moves);
    json_add_count(root, "moved_bytes", result->moved_bytes);
    json_add_count(root, "verified", result->verified);
    json_add_count(root, "unverified", result->unverified);
    json_add_count(root, "corrupt", result->corrupt);
    json_add_count(root, "validation_messages", result->validation_messages);
    cJSON *heaps = cJSON_AddArrayToObject(root, "heaps");
    for (uint32_t heap = 0; heap < result->device.heap_count; heap++) {
        cJSON *entry = json_append_object(heaps);
        json_add_count(entry, "size", result->device.heaps[heap].size);
        cJSON_AddBoolToObject(entry, "device_local", result->device.heaps[heap].device_local);
        json_add_count(entry, "peak_reserved_bytes", result->peak_heap_bytes[heap]);
    }
    cJSON *pools = cJSON_AddArrayToObject(root, "pools");
    for (const replay_pool *pool = result->pools.pools; pool < result->pools.pools + result->pools.count; pool++) {
        cJSON *entry = json_append_object(pools);
        json_add_text(entry, "name", pool->name);
        json_add_count(entry, "size", pool->desc.size);
        json_add_count(entry, "allocations", pool->allocations);
        json_add_count(entry, "failed", pool->failed);
        json_add_count(entry, "peak_live_bytes", pool->peak_live_bytes);
        json_add_count(entry, "high_water_bytes", pool->high_water_bytes);
    }
    json_print(root);
}

static void print_pools(const replay_pools *set) {
    static const char *const strategies[] = {"tlsf", "linear", "ring", "block"};
    printf("\n  %-18s %-8s %11s %11s %5s %12s %7s\n", "pool", "strategy", "size", "high water", "", "allocations",
           "failed");
    for (const replay_pool *pool = set->pools; pool < set->pools + set->count; pool++) {
        problem name;
        char share[16] = "";
        problem_set(&name, NULL, 0, "%s", pool->name);
        if (pool->desc.size)
            snprintf(share, sizeof share, "%.0f%%", 100 * (double)pool->high_water_bytes / (double)pool->desc.size);
        printf("  %-18s %-8s %11s %11s %5s %12" PRIu64 " %7" PRIu64 "\n", name.text,
               pool->desc.size ? strategies[pool->desc.strategy] : "", pool->desc.size ? BYTES(pool->desc.size) : "",
               BYTES(pool->high_water_bytes), share, pool->allocations, pool->failed);
    }
}

static void print_summary(const replay_desc *desc, const replay_result *result) {
    problem title;
    problem_set(&title, NULL, 0, "%s on %s (%s)", desc->trace, result->device.name,
                fixture_backend_name(desc->fixture.backend));
    printf("%s\n\n", title.text);
    printf("  allocations      %" PRIu64 " over %" PRIu64 " frames, of which %" PRIu64 " failed\n", result->allocations,
           result->frames, result->failed);
    printf("  peak live        %s", BYTES(result->peak_live_bytes));
    if (result->peak_aligned_bytes - result->peak_aligned_bytes / 100 > result->peak_live_bytes)
        printf(", or %s with alignment", BYTES(result->peak_aligned_bytes));
    printf("\n  peak reserved    %s", BYTES(result->peak_reserved_bytes));
    if (result->peak_live_bytes)
        printf(", %.2f times live", (double)result->peak_reserved_bytes / (double)result->peak_live_bytes);
    printf(", in %" PRIu64 " driver allocations\n", result->driver_allocations);
    for (uint32_t heap = 0; heap < result->device.heap_count; heap++)
        printf("    heap %-2u        %s of %s %s memory\n", heap, BYTES(result->peak_heap_bytes[heap]),
               heap_size_text(result->device.heaps[heap]).text,
               result->device.heaps[heap].device_local ? "video" : "host");
    if (desc->defragments)
        printf("  defragmentation  %s in %" PRIu64 " moves\n", BYTES(result->moved_bytes), result->moves);
    if (desc->verify)
        printf("  contents         %" PRIu64 " verified, %" PRIu64 " corrupt, %" PRIu64 " unverified\n",
               result->verified, result->corrupt, result->unverified);
    if (desc->fixture.validate || result->validation_messages)
        printf("  validation       %" PRIu64 " messages\n", result->validation_messages);
    if (result->pools.count > 1)
        print_pools(&result->pools);
}

static bool choose_device(const replay_options *given, device_fixture_desc *desc, berth_device_info *device,
                          problem *why) {
    desc->backend = given->device ? FIXTURE_BACKEND_SIM : FIXTURE_BACKEND_VULKAN;
    if (given->backend && !fixture_backend_parse(given->backend, &desc->backend, why))
        return false;
    if (!given->device)
        return true;
    if (desc->backend != FIXTURE_BACKEND_SIM)
        return PROBLEM(why, "--device is simulated, so it cannot go with --backend %s", given->backend);
    desc->device = device;
    return layout_load(given->device, device, why);
}

static int run(int count, char **arguments) {
    replay_options given = {0};
    replay_desc desc = {.messages = stderr};
    const option options[] = {
        {"--backend", NULL, &given.backend},
        {"--device", NULL, &given.device},
        {"--verify", &desc.verify, NULL},
        {"--defrag", &desc.defragments, NULL},
        {"--budget", NULL, &given.budget},
        {"--validate", &desc.fixture.validate, NULL},
        {"--placements", NULL, &given.placements},
        {"--dump", NULL, &given.dump},
        {"--report", NULL, &given.report},
        {"--json", &given.json, NULL},
        {"--pools", NULL, &desc.pools},
        {0},
    };
    problem why;
    berth_device_info device;
    output_file placements = {0};
    if (!options_parse(options, &count, arguments, &why) ||
        (count != 1 && !PROBLEM(&why, "replay takes one trace; see `berth replay --help`")) ||
        (given.budget && !options_size("--budget", given.budget, &desc.budget, &why)) ||
        !choose_device(&given, &desc.fixture, &device, &why))
        return problem_report(&why);
    desc.trace = arguments[0];
    const char *inputs[] = {desc.trace, given.device, NULL};
    if (!capture_open(&desc.capture, given.dump, given.report, inputs, &why) ||
        (given.placements && !output_open(&placements, given.placements, inputs, &why))) {
        capture_close(desc.capture);
        return problem_report(&why);
    }
    desc.placements = placements.stream;

    replay_result result;
    int status = EXIT_FELL_SHORT;
    if (!replay_run(&desc, &result, &why) || !output_commit(&placements, &why) ||
        !capture_write(desc.capture, desc.trace, &why)) {
        output_discard(&placements);
        problem_report(&why);
        status = result.pools_did_not_fit ? EXIT_FELL_SHORT : EXIT_BAD_INPUT;
    } else {
        (given.json ? print_json : print_summary)(&desc, &result);
        status = result.failed || result.corrupt || result.validation_messages ? status : EXIT_DONE;
    }
    capture_close(desc.capture);
    replay_pools_free(&result.pools);
    return status;
}

const command replay_command = {"replay", "run a recorded trace on a real or simulated GPU", help, run};
