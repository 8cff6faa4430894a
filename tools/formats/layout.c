/* Reads, checks and writes layout files. */
#include "formats/layout.h"

#include <berth/sim.h>

#include <stdlib.h>
#include <string.h>

#include "base/number.h"
#include "cli/keyword.h"
#include "formats/text.h"

/* A layout takes a few KiB, so the limit only stops a wrong file from being read whole. */
#define MAX_LAYOUT_BYTES (1U << 20)
/* Vulkan allows no device to need a larger alignment for a buffer offset. */
#define MAX_OFFSET_ALIGNMENT 256
#define HEAP_DEVICE_LOCAL 0x1

static const char *const kind_keys[BERTH_KIND_COUNT] = {NULL, "buffer", "texture", "target"};

typedef struct reader {
    const char *path;
    problem *why;
    char where[32]; /* the object being read, for messages */
} reader;

/* GPU reports give integers as numbers or as strings, and some flags as negative numbers. */
static bool to_integer(const cJSON *item, bool may_be_negative, uint64_t *number) {
    if (cJSON_IsString(item) && item->valuestring[0] >= '0' && item->valuestring[0] <= '9') {
        char *end;
        *number = strtoull(item->valuestring, &end, strpbrk(item->valuestring, "xX") ? 16 : 10);
        return !*end;
    }
    if (!cJSON_IsNumber(item) ||
        !(item->valuedouble >= (may_be_negative ? INT32_MIN : 0) && item->valuedouble <= 0x1p64))
        return false;
    double value = item->valuedouble < 0 ? item->valuedouble + 0x1p32 : item->valuedouble;
    *number = value == 0x1p64 ? UINT64_MAX : (uint64_t)value;
    return (double)*number == value;
}

static bool read_integer(const reader *in, const cJSON *object, const char *key, bool required, uint64_t *number) {
    const cJSON *item = cJSON_GetObjectItem(object, key);
    *number = 0;
    if (!item || cJSON_IsNull(item))
        return !required || PROBLEM_AT(in->why, in->path, 0, "%s has no \"%s\"", in->where, key);
    return to_integer(item, !strcmp(key, "flags"), number) ||
           PROBLEM_AT(in->why, in->path, 0, "%s.%s must be a whole number, and not negative", in->where, key);
}

static const cJSON *read_list(const reader *in, const cJSON *root, const char *key, int max_count) {
    const cJSON *list = cJSON_GetObjectItem(root, key);
    int count = cJSON_GetArraySize(list);
    if (!cJSON_IsArray(list))
        problem_set(in->why, in->path, 0, "this is not a layout: it has no list \"%s\"", key);
    else if (count < 1 || count > max_count)
        problem_set(in->why, in->path, 0, "\"%s\" has %d entries, but must have 1 to %d", key, count, max_count);
    else
        return list;
    return NULL;
}

static bool read_heaps(reader *in, const cJSON *root, berth_device_info *device) {
    const cJSON *list = read_list(in, root, "heaps", BERTH_MAX_HEAPS);
    for (const cJSON *item = list ? list->child : NULL; item; item = item->next) {
        snprintf(in->where, sizeof in->where, "heaps[%u]", device->heap_count);
        berth_heap_info *heap = &device->heaps[device->heap_count++];
        uint64_t flags;
        if (!read_integer(in, item, "size", true, &heap->size) || !read_integer(in, item, "flags", true, &flags))
            return false;
        heap->device_local = flags & HEAP_DEVICE_LOCAL;
    }
    return list;
}

static bool read_types(reader *in, const cJSON *root, berth_device_info *device) {
    const cJSON *list = read_list(in, root, "types", BERTH_MAX_TYPES);
    for (const cJSON *item = list ? list->child : NULL; item; item = item->next) {
        snprintf(in->where, sizeof in->where, "types[%u]", device->type_count);
        uint64_t heap;
        uint64_t flags;
        if (!read_integer(in, item, "heap", true, &heap) || !read_integer(in, item, "flags", true, &flags))
            return false;
        if (heap >= device->heap_count)
            return PROBLEM_AT(in->why, in->path, 0, "%s.heap is %llu, but there are only %u heaps", in->where,
                              (unsigned long long)heap, device->heap_count);
        device->types[device->type_count++] = (berth_type_info){(uint32_t)heap, (uint32_t)flags};
    }
    return list;
}

static bool enter_object(reader *in, const cJSON *root, const char *key, const cJSON **object) {
    *object = cJSON_GetObjectItem(root, key);
    snprintf(in->where, sizeof in->where, "%s", key);
    return !*object || cJSON_IsObject(*object) || PROBLEM_AT(in->why, in->path, 0, "\"%s\" must be an object", key);
}

static bool read_alignment(const reader *in, const cJSON *limits, const char *key, uint64_t *alignment) {
    return read_integer(in, limits, key, false, alignment) &&
           ((is_power_of_two(*alignment) && *alignment <= BERTH_MAX_ALIGNMENT) ||
            PROBLEM_AT(in->why, in->path, 0, "%s.%s must be a power of two, up to 256 MiB", in->where, key));
}

static bool read_limits(reader *in, const cJSON *root, berth_device_info *device) {
    const cJSON *limits;
    uint64_t count = 0;
    bool sound = enter_object(in, root, "limits", &limits) &&
                 read_alignment(in, limits, "bufferImageGranularity", &device->granularity) &&
                 read_alignment(in, limits, "nonCoherentAtomSize", &device->atom_size) &&
                 read_integer(in, limits, "maxMemoryAllocationCount", false, &count) &&
                 read_integer(in, limits, "maxMemoryAllocationSize", false, &device->max_block_size) &&
                 read_integer(in, limits, "maxBufferSize", false, &device->max_buffer_size);
    device->max_block_count = (uint32_t)min_u64(count, UINT32_MAX);
    return sound;
}

static bool read_masks(reader *in, const cJSON *root, berth_device_info *device) {
    const cJSON *masks;
    if (!enter_object(in, root, "memoryTypeBits", &masks))
        return false;
    for (int kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++) {
        uint64_t mask;
        if (!read_integer(in, masks, kind_keys[kind], false, &mask))
            return false;
        device->kind_types[kind] = (uint32_t)mask;
    }
    return true;
}

static bool read_offset_alignment(const reader *in, const cJSON *limits, const char *key, uint32_t *alignment) {
    uint64_t number;
    if (!read_integer(in, limits, key, false, &number))
        return false;
    *alignment = (uint32_t)number;
    return (is_power_of_two(number) && number <= MAX_OFFSET_ALIGNMENT) ||
           PROBLEM_AT(in->why, in->path, 0, "%s.%s must be a power of two, up to 256", in->where, key);
}

static bool read_alignments(reader *in, const cJSON *root, berth_device_info *device) {
    const cJSON *list;
    bool sound = enter_object(in, root, "alignments", &list) &&
                 read_offset_alignment(in, list, "constantOffset", &device->constant_alignment) &&
                 read_offset_alignment(in, list, "storageOffset", &device->storage_alignment) &&
                 read_offset_alignment(in, list, "scratchOffset", &device->scratch_alignment);
    for (int kind = BERTH_KIND_BUFFER; sound && kind < BERTH_KIND_COUNT; kind++)
        sound = read_alignment(in, list, kind_keys[kind], &device->kind_alignment[kind]);
    return sound;
}

/* A feature that the file does not mention counts as present. */
static bool read_feature(const reader *in, const cJSON *features, const char *key, bool *present) {
    const cJSON *item = cJSON_GetObjectItem(features, key);
    *present = !cJSON_IsFalse(item);
    return !item || cJSON_IsBool(item) || PROBLEM_AT(in->why, in->path, 0, "features.%s must be true or false", key);
}

static bool read_features(reader *in, const cJSON *root, berth_device_info *device) {
    const cJSON *features;
    return enter_object(in, root, "features", &features) &&
           read_feature(in, features, "deviceAddress", &device->device_address) &&
           read_feature(in, features, "accelerationStructures", &device->acceleration_structures);
}

/* The device follows Direct3D 12's rules if the file has a "d3d12" object, even an empty one. */
static bool read_d3d12(reader *in, const cJSON *root, berth_device_info *device) {
    const cJSON *d3d12;
    uint64_t upload = 0;
    uint64_t readback = 0;
    bool sound = enter_object(in, root, "d3d12", &d3d12) && read_integer(in, d3d12, "uploadTypes", false, &upload) &&
                 read_integer(in, d3d12, "readbackTypes", false, &readback);
    device->api = d3d12 ? BERTH_API_D3D12 : BERTH_API_VULKAN;
    device->gpu_read_only_types = (uint32_t)upload;
    device->gpu_write_only_types = (uint32_t)readback;
    return sound;
}

static uint64_t line_of(const char *text, const char *position) {
    uint64_t line = 1;
    for (; position && text < position && *text; text++)
        line += *text == '\n';
    return line;
}

bool layout_parse(const char *text, const char *path, berth_device_info *device, problem *why) {
    if (!text[strspn(text, " \t\n")])
        return PROBLEM_AT(why, path, 1, "the file is empty");
    const char *end = NULL;
    cJSON *root = cJSON_ParseWithOpts(text, &end, false);
    if (!root)
        return PROBLEM_AT(why, path, line_of(text, end), "this is not valid JSON, or it nests more than %d deep",
                          CJSON_NESTING_LIMIT);
    end += strspn(end, " \t\n");
    *device = (berth_device_info){0};
    const char *name = cJSON_GetStringValue(cJSON_GetObjectItem(root, "name"));
    snprintf(device->name, sizeof device->name, "%s", name && *name ? name : path);
    reader in = {path, why, ""};
    bool sound =
        (!*end || PROBLEM_AT(why, path, line_of(text, end), "more follows the layout; a file holds just one")) &&
        read_heaps(&in, root, device) && read_types(&in, root, device) && read_limits(&in, root, device) &&
        read_masks(&in, root, device) && read_alignments(&in, root, device) && read_features(&in, root, device) &&
        read_d3d12(&in, root, device);
    cJSON_Delete(root);
    return sound;
}

/* Text that is not UTF-8 can only affect the device's name, so it is no reason to stop. */
static void warn_of_code_page(const char *text, const char *path) {
    char *sound = text_as_utf8(text);
    if (strcmp(sound, text) != 0)
        fprintf(stderr, "berth: %s: some text is not UTF-8, so the name may show wrongly; save it as UTF-8\n", path);
    free(sound);
}

bool layout_load(const char *name_or_path, berth_device_info *device, problem *why) {
    for (uint32_t index = 0; berth_sim_device_name(index); index++)
        if (keyword_matches(name_or_path, berth_sim_device_name(index)))
            return berth_sim_device_get(berth_sim_device_name(index), device);
    char *text = text_read_all(name_or_path, MAX_LAYOUT_BYTES, why);
    if (!text && !strpbrk(name_or_path, "./\\"))
        return PROBLEM(why, "\"%s\" is neither a built-in device nor a layout file; see `berth devices`", name_or_path);
    if (text)
        warn_of_code_page(text, name_or_path);
    bool sound = text && layout_parse(text, name_or_path, device, why);
    free(text);
    return sound;
}

static void add_rules(const berth_device_info *device, cJSON *object) {
    cJSON *alignments = cJSON_AddObjectToObject(object, "alignments");
    for (int kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++)
        json_add_count(alignments, kind_keys[kind], device->kind_alignment[kind]);
    json_add_count(alignments, "constantOffset", device->constant_alignment);
    json_add_count(alignments, "storageOffset", device->storage_alignment);
    json_add_count(alignments, "scratchOffset", device->scratch_alignment);
    cJSON *features = cJSON_AddObjectToObject(object, "features");
    cJSON_AddBoolToObject(features, "deviceAddress", device->device_address);
    cJSON_AddBoolToObject(features, "accelerationStructures", device->acceleration_structures);
    if (device->api != BERTH_API_D3D12)
        return;
    cJSON *d3d12 = cJSON_AddObjectToObject(object, "d3d12");
    json_add_count(d3d12, "uploadTypes", device->gpu_read_only_types);
    json_add_count(d3d12, "readbackTypes", device->gpu_write_only_types);
}

void layout_to_json(const berth_device_info *device, cJSON *object) {
    json_add_text(object, "name", device->name);
    cJSON *limits = cJSON_AddObjectToObject(object, "limits");
    json_add_count(limits, "bufferImageGranularity", device->granularity);
    json_add_count(limits, "nonCoherentAtomSize", device->atom_size);
    json_add_count(limits, "maxMemoryAllocationCount", device->max_block_count);
    json_add_count(limits, "maxMemoryAllocationSize", device->max_block_size);
    json_add_count(limits, "maxBufferSize", device->max_buffer_size);
    cJSON *heaps = cJSON_AddArrayToObject(object, "heaps");
    for (uint32_t heap = 0; heap < device->heap_count; heap++) {
        cJSON *item = json_append_object(heaps);
        json_add_count(item, "size", device->heaps[heap].size);
        json_add_count(item, "flags", device->heaps[heap].device_local ? HEAP_DEVICE_LOCAL : 0);
    }
    cJSON *types = cJSON_AddArrayToObject(object, "types");
    for (uint32_t type = 0; type < device->type_count; type++) {
        cJSON *item = json_append_object(types);
        json_add_count(item, "heap", device->types[type].heap);
        json_add_count(item, "flags", device->types[type].flags);
    }
    cJSON *masks = cJSON_AddObjectToObject(object, "memoryTypeBits");
    for (int kind = BERTH_KIND_BUFFER; kind < BERTH_KIND_COUNT; kind++)
        json_add_count(masks, kind_keys[kind], device->kind_types[kind]);
    add_rules(device, object);
}
