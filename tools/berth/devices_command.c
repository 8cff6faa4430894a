/* `berth devices` lists the available devices, and can save a device's layout to a file. */
#include <stdio.h>

#include "base/host.h"
#include "cli/options.h"
#include "cli/output_file.h"
#include "commands.h"
#include "device/fixture.h"
#include "formats/layout.h"

static const char help[] =
    "usage: berth devices [--save FILE [--backend NAME]] [--json]\n"
    "\n"
    "Lists the built-in devices that --device takes, and the GPU that each real back end would use.\n"
    "\n"
    "  --save FILE      instead, write this machine's GPU as a layout file, which --device takes anywhere\n"
    "  --backend NAME   whose GPU to save: vulkan (the default) or d3d12\n"
    "  --json           print one JSON object, with every memory type and limit\n";

static void show(const berth_device_info *device, fixture_backend backend, cJSON *list) {
    if (list) {
        cJSON *entry = json_append_object(list);
        json_add_text(entry, "backend", fixture_backend_name(backend));
        layout_to_json(device, entry);
        return;
    }
    if (backend == FIXTURE_BACKEND_SIM)
        printf("  %-13s", device->name);
    else
        printf("  %-13s%s: ", fixture_backend_name(backend), device->name);
    for (uint32_t heap = 0; heap < device->heap_count; heap++)
        printf("%s%s %s", heap ? " + " : "", heap_size_text(device->heaps[heap]).text,
               device->heaps[heap].device_local ? "video" : "host");
    printf(", %u memory type%s\n", device->type_count, device->type_count == 1 ? "" : "s");
}

static void open_and_show(device_fixture_desc desc, cJSON *list) {
    device_fixture opened;
    problem why;
    if (device_fixture_open(&opened, &desc, &why))
        show(berth_device_get(opened.gpu), desc.backend, list);
    else if (!list)
        printf("  %-13s%s\n", fixture_backend_name(desc.backend), why.text);
    device_fixture_close(&opened);
}

static int list_all(bool json) {
    cJSON *root = json ? cJSON_CreateObject() : NULL;
    cJSON *list = json ? cJSON_AddArrayToObject(root, "devices") : NULL;
    if (!json)
        puts("Simulated, for --device:");
    berth_device_info device;
    for (uint32_t index = 0; berth_sim_device_get(berth_sim_device_name(index), &device); index++)
        open_and_show((device_fixture_desc){.backend = FIXTURE_BACKEND_SIM, .device = &device}, list);
    if (!json)
        puts("\nOn this machine, for --backend:");
    for (fixture_backend backend = 0; backend < FIXTURE_BACKEND_SIM; backend++)
        open_and_show((device_fixture_desc){.backend = backend}, list);
    if (json)
        json_print(root);
    return EXIT_DONE;
}

static bool write_layout(const berth_device_info *device, const char *path, problem *why) {
    output_file output;
    if (!output_open(&output, path, (const char *[]){NULL}, why))
        return false;
    cJSON *layout = cJSON_CreateObject();
    layout_to_json(device, layout);
    bool written = json_write(layout, output.stream) || PROBLEM_AT(why, path, 0, "cannot write it");
    cJSON_Delete(layout);
    written = written && output_commit(&output, why);
    output_discard(&output);
    return written;
}

static int save(const char *path, const char *backend, bool json) {
    device_fixture_desc desc = {.backend = FIXTURE_BACKEND_VULKAN};
    device_fixture opened;
    problem why;
    if ((backend && (!fixture_backend_parse(backend, &desc.backend, &why) || desc.backend == FIXTURE_BACKEND_SIM) &&
         !PROBLEM(&why, "the back end is \"%s\", but must be vulkan or d3d12", backend)) ||
        !device_fixture_open(&opened, &desc, &why))
        return problem_report(&why);
    berth_device_info device = *berth_device_get(opened.gpu);
    device_fixture_close(&opened);
    if (!write_layout(&device, path, &why))
        return problem_report(&why);
    if (json) {
        cJSON *root = cJSON_CreateObject();
        json_add_text(root, "saved", path);
        show(&device, desc.backend, cJSON_AddArrayToObject(root, "devices"));
        json_print(root);
    } else {
        problem title;
        problem_set(&title, NULL, 0, "Saved in %s, for --device:", path);
        puts(title.text);
        show(&device, desc.backend, NULL);
    }
    return EXIT_DONE;
}

static int run(int count, char **arguments) {
    const char *path = NULL, *backend = NULL;
    bool json = false;
    const option options[] = {{"--save", NULL, &path}, {"--backend", NULL, &backend}, {"--json", &json, NULL}, {0}};
    problem why;
    if (!options_parse(options, &count, arguments, &why) ||
        (count && !PROBLEM(&why, "devices takes no arguments, but got \"%s\"", arguments[0])) ||
        (backend && !path && !PROBLEM(&why, "--backend goes only with --save")))
        return problem_report(&why);
    return path ? save(path, backend, json) : list_all(json);
}

const command devices_command = {"devices", "list the built-in and the real devices", help, run};
