#include <stdio.h>

#include "base/host.h"
#include "commands.h"
#include "common/layout.h"
#include "common/options.h"
#include "common/rig.h"

static const char help[] =
    "usage: berth devices [--json]\n"
    "\n"
    "Lists the built-in devices that --device takes, and the GPU that each real back end would use.\n"
    "\n"
    "  --json   print one JSON object, with every memory type and limit\n";

static void show(const berth_device_info *device, rig_backend backend, cJSON *list) {
    if (list) {
        cJSON *entry = json_append_object(list);
        json_add_text(entry, "backend", rig_backend_name(backend));
        layout_to_json(device, entry);
        return;
    }
    if (backend == RIG_SIM)
        printf("  %-13s", device->name);
    else
        printf("  %-13s%s: ", rig_backend_name(backend), device->name);
    for (uint32_t heap = 0; heap < device->heap_count; heap++)
        printf("%s%s %s", heap ? " + " : "", heap_size_text(device->heaps[heap]).text,
               device->heaps[heap].device_local ? "video" : "host");
    printf(", %u memory type%s\n", device->type_count, device->type_count == 1 ? "" : "s");
}

static void open_and_show(rig_desc desc, cJSON *list) {
    rig opened;
    problem why;
    if (rig_open(&opened, &desc, &why))
        show(berth_device_get(opened.gpu), desc.backend, list);
    else if (!list)
        printf("  %-13s%s\n", rig_backend_name(desc.backend), why.text);
    rig_close(&opened);
}

static int run(int count, char **arguments) {
    bool json = false;
    problem why;
    if (!options_parse((option[]){{"--json", &json, NULL}, {0}}, &count, arguments, &why) ||
        (count && !PROBLEM(&why, "devices takes no arguments, but got \"%s\"", arguments[0])))
        return problem_report(&why);
    cJSON *root = json ? cJSON_CreateObject() : NULL;
    cJSON *list = json ? cJSON_AddArrayToObject(root, "devices") : NULL;
    if (!json)
        puts("Simulated, for --device:");
    berth_device_info device;
    for (uint32_t index = 0; berth_sim_device_get(berth_sim_device_name(index), &device); index++)
        open_and_show((rig_desc){.backend = RIG_SIM, .device = &device}, list);
    if (!json)
        puts("\nOn this machine, for --backend:");
    for (rig_backend backend = 0; backend < RIG_SIM; backend++)
        open_and_show((rig_desc){.backend = backend}, list);
    if (json)
        json_print(root);
    return EXIT_DONE;
}

const command devices_command = {"devices", "list the built-in and the real devices", help, run};
