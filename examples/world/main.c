/* A headless renderer with no memory, barrier or descriptor management of its own. Read render() here, then passes.c
 * and renderer.c. */
#include <ctype.h>
#include <malloc.h>
#include <stb/stb_image_write.h>

#include "base/host.h"
#include "report/capture.h"
#include "cli/options.h"
#include "cli/output_file.h"
#include "cli/progress.h"
#include "device/vulkan_context.h"
#include "must.h"
#include "renderer.h"
#include "world.h"

static const char help[] =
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

typedef struct settings {
    uint32_t frames;
    VkExtent2D size;
    const char *png, *report, *dump, *scene;
    uint64_t budget;
    bool validate, no_defrag, no_alias, poison, no_bindless, show_mips, json;
} settings;

typedef struct outcome {
    berth_device_info device;
    berth_stats stats;
    uint64_t geometry_bytes;
    berth_transient_heap_info transient;
    ground_totals ground;
    bool bindless;
    uint32_t messages; /* Berth's */
    uint8_t *pixels;
    capture *memory; /* null unless a report or a dump is wanted */
} outcome;

static bool render(berth_manager *gpu, const berth_vulkan_desc *vulkan, const settings *given, outcome *result,
                   problem *why) {
    for (uint32_t heap = 0; heap < berth_device_get(gpu)->heap_count; heap++)
        must(berth_budget_set(gpu, heap, berth_device_get(gpu)->heaps[heap].device_local ? given->budget : 0));
    berth_pool geometry = geometry_create(gpu);
    world shown;
    if (!world_create(&shown, gpu, geometry, given->scene, why))
        return false;
    shown.view->show_mips = given->show_mips;
    result->device = *berth_device_get(gpu);
    result->bindless = result->device.bindless && !given->no_bindless;
    berth_transient_heap heap;
    uint32_t flags =
        (given->no_alias ? BERTH_TRANSIENT_NO_ALIASING : 0U) | (given->poison ? BERTH_TRANSIENT_POISON : 0U);
    must(berth_transient_heap_create(gpu, &(berth_transient_heap_desc){.name = "render graph", .flags = flags}, &heap));
    renderer *painter = renderer_create(gpu, vulkan, geometry, heap, given->size, result->bindless);

    for (uint32_t frame = 0; frame < given->frames; frame++) {
        must(berth_frame_begin(gpu, BERTH_FOREVER));
        must(berth_residency_update(gpu, NULL, NULL));
        if (!given->no_defrag)
            must(berth_defragment(gpu, NULL, NULL));
        berth_ticket read =
            renderer_draw(painter, world_update(&shown, frame), frame == given->frames - 1 ? result->pixels : NULL);
        must(berth_frame_end(gpu, NULL));
        must(berth_ticket_wait(gpu, read, BERTH_FOREVER));
        if (result->memory)
            capture_note(result->memory, gpu, frame);
        progress_show("frame %u of %u, %s reserved", frame + 1, given->frames,
                      BYTES(berth_stats_get(gpu).reserved_bytes));
    }
    progress_clear();

    must(berth_wait_idle(gpu, BERTH_FOREVER));
    berth_pool_info pool;
    must(berth_pool_get(gpu, geometry, &pool));
    result->ground = ground_totals_of(shown.ground);
    result->geometry_bytes = pool.reserved_bytes;
    must(berth_transient_heap_get(gpu, heap, &result->transient));
    result->stats = berth_stats_get(gpu);
    renderer_destroy(painter);
    world_destroy(&shown);
    return true;
}

static void print_message(void *user, berth_severity severity, const char *message) {
    ((outcome *)user)->messages++;
    progress_clear();
    fprintf(stderr, "berth: %s%s\n", severity == BERTH_SEVERITY_WARNING ? "warning: " : "", message);
}

static bool render_on(berth_vulkan_desc vulkan, const settings *given, outcome *result, problem *why) {
    VkPhysicalDeviceProperties properties;
    vkGetPhysicalDeviceProperties(vulkan.physical_device, &properties);
    if (vulkan.api_version < VK_API_VERSION_1_3 || properties.apiVersion < VK_API_VERSION_1_3)
        return PROBLEM(why, "berth-world needs Vulkan 1.3, which %s lacks here", properties.deviceName);
    vulkan.config = (berth_config){.log = {print_message, result}, .frames_in_flight = FRAMES_IN_FLIGHT};
    berth_manager *gpu;
    must(berth_vulkan_create(&vulkan, &gpu));
    bool done = render(gpu, &vulkan, given, result, why);
    berth_destroy(gpu);
    return done;
}

/* Takes a number in that range and the letter after it, which must be `end`, from the front of the text. */
static bool take_number(const char **text, char end, uint32_t least, uint32_t most, uint32_t *number) {
    char *rest;
    unsigned long long value = strtoull(*text, &rest, 10);
    if (!isdigit((uint8_t) * *text) || *rest != end || value < least || value > most)
        return false;
    *number = (uint32_t)value;
    *text = rest + 1;
    return true;
}

static bool parse(int count, char **arguments, settings *given, problem *why) {
    const char *frames = "300", *size = "960x540", *budget = NULL;
    const option options[] = {
        {"--frames", NULL, &frames},
        {"--png", NULL, &given->png},
        {"--report", NULL, &given->report},
        {"--dump", NULL, &given->dump},
        {"--size", NULL, &size},
        {"--scene", NULL, &given->scene},
        {"--validate", &given->validate, NULL},
        {"--budget", NULL, &budget},
        {"--no-defrag", &given->no_defrag, NULL},
        {"--no-alias", &given->no_alias, NULL},
        {"--poison", &given->poison, NULL},
        {"--no-bindless", &given->no_bindless, NULL},
        {"--show-mips", &given->show_mips, NULL},
        {"--json", &given->json, NULL},
        {0},
    };
    if (!options_parse(options, &count, arguments, why))
        return false;
    if (count)
        return PROBLEM(why, "unexpected argument \"%s\"; see `berth-world --help`", arguments[0]);
    if (!take_number(&frames, '\0', 1, 1000000, &given->frames))
        return PROBLEM(why, "--frames takes a number from 1 to 1000000, not \"%s\"", frames);
    if (budget && !options_size("--budget", budget, &given->budget, why))
        return false;
    const char *rest = size;
    if (!take_number(&rest, 'x', 16, 4096, &given->size.width) ||
        !take_number(&rest, '\0', 16, 4096, &given->size.height))
        return PROBLEM(why, "--size takes WIDTHxHEIGHT, each from 16 to 4096, not \"%s\"", size);
    return true;
}

static void write_bytes(void *stream, void *bytes, int count) {
    fwrite(bytes, 1, (size_t)count, stream);
}

/* With no pixels it only finds whether the file could be written, so that a bad path shows before the run. */
static bool save_png(const settings *given, const uint8_t *pixels, problem *why) {
    output_file file = {0};
    if (!given->png)
        return true;
    if (!output_open(&file, given->png, (const char *[]){given->scene, NULL}, why))
        return false;
    if (pixels &&
        stbi_write_png_to_func(write_bytes, file.stream, (int)given->size.width, (int)given->size.height, 4, pixels, 0))
        return output_commit(&file, why);
    output_discard(&file);
    return !pixels || PROBLEM_AT(why, given->png, 0, "out of memory to compress it");
}

static void print_outcome(const settings *given, const outcome *result, uint32_t validation_messages) {
    if (!given->json) {
        printf("%u frames of %ux%u on %s, %s\n\n", given->frames, given->size.width, given->size.height,
               result->device.name, result->bindless ? "bindless" : "with per-frame tables");
        printf("  peak reserved    %s, in %" PRIu64 " driver allocations\n", BYTES(result->stats.peak_reserved_bytes),
               result->stats.driver_allocations);
        printf("  geometry buffer  %s\n", BYTES(result->geometry_bytes));
        printf("  render targets   %s, for %s\n", BYTES(result->transient.bytes),
               BYTES(result->transient.unaliased_bytes));
        printf("  defragmentation  %s moved\n", BYTES(result->stats.moved_bytes));
        if (!given->scene)
            printf("  ground texture   %s streamed, in %s\n", BYTES(result->ground.streamed_bytes),
                   result->ground.tiled ? "tiles" : "whole mips");
        if (given->validate)
            printf("  validation       %u messages\n", validation_messages);
        if (given->png)
            printf("  picture          %s\n", given->png);
        if (given->report)
            printf("  report           %s\n", given->report);
        return;
    }
    cJSON *root = cJSON_CreateObject();
    json_add_text(root, "device", result->device.name);
    cJSON_AddBoolToObject(root, "bindless", result->bindless);
    json_add_count(root, "frames", given->frames);
    json_add_count(root, "peak_reserved_bytes", result->stats.peak_reserved_bytes);
    json_add_count(root, "driver_allocations", result->stats.driver_allocations);
    json_add_count(root, "geometry_bytes", result->geometry_bytes);
    json_add_count(root, "transient_bytes", result->transient.bytes);
    json_add_count(root, "moved_bytes", result->stats.moved_bytes);
    json_add_count(root, "streamed_bytes", result->ground.streamed_bytes);
    cJSON_AddBoolToObject(root, "tiled", result->ground.tiled);
    json_add_count(root, "validation_messages", validation_messages);
    json_print(root);
}

static int run(int count, char **arguments) {
    if (options_want_help(count, arguments)) {
        fputs(help, stdout);
        return EXIT_DONE;
    }
    settings given = {0};
    problem why;
    capture *memory;
    if (!parse(count, arguments, &given, &why) || !save_png(&given, NULL, &why) ||
        !capture_open(&memory, given.dump, given.report, (const char *[]){given.scene, NULL}, &why))
        return problem_report(&why);
    outcome result = {.pixels = allocate_or_exit((size_t)given.size.width * given.size.height, 4), .memory = memory};
    vulkan_context context;
    bool done = vulkan_context_open(&context, (vulkan_wishes){.validate = given.validate}, &why) &&
                render_on(context.desc, &given, &result, &why) && save_png(&given, result.pixels, &why) &&
                capture_write(memory, "berth-world", &why);
    capture_close(memory);
    vulkan_context_close(&context);
    free(result.pixels);
    if (!done)
        return problem_report(&why);
    uint32_t validation_messages = load_u32(&context.validation_messages);
    print_outcome(&given, &result, validation_messages);
    return validation_messages || result.messages ? EXIT_FELL_SHORT : EXIT_DONE;
}

int main(int count, char **arguments) {
#ifdef __GLIBC__
    /* Lavapipe frees megabytes after each frame. Handing them back to the kernel would take a third of the run. */
    mallopt(M_TRIM_THRESHOLD, 256 << 20);
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
#endif
    int status = run(count - 1, arguments + 1);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    perror("berth: standard output");
    return EXIT_BAD_INPUT;
}
