/* Parses and checks a JSON memory dump, and summarises it for the report. */
#include "formats/dump.h"

#include <berth/device.h>

#include <stdlib.h>
#include <string.h>

#include "base/number.h"
#include "formats/text.h"

/* The limits on size, depth and values bound the memory and the stack that parsing a damaged dump can take. */
#define MAX_BYTES BERTH_MIB(128)
#define MAX_DEPTH 32
#define MAX_VALUES 10000000
/* The limit sizes the reader's arrays. It is far above Vulkan's 32 memory types. */
#define MAX_TYPES 256

/* The page's JavaScript holds numbers as doubles, which are exact up to this value. */
#define MAX_NUMBER 0x1p53

/* The reader keeps the first error and goes on with zeros, so that the steps need no checks between them. */
typedef struct reader {
    dump_contents *contents;
    const char *path;
    problem *why;
    bool failed;
    bool is_vulkan;
    size_t capacity;
    const char *type_names[MAX_TYPES];
    uint32_t type_heaps[MAX_TYPES];
    uint32_t type_count;
    uint32_t pool_count;
    cJSON *blocks;
} reader;

static void fault(reader *self, const cJSON *parent, const char *key, const char *rule) {
    if (!self->failed)
        problem_set(self->why, self->path, 0, "\"%.60s\" in \"%.60s\" %s", key,
                    parent && parent->string ? parent->string : "an entry", rule);
    self->failed = true;
}

static const cJSON *field(const cJSON *object, const char *key) {
    return cJSON_IsObject(object) ? cJSON_GetObjectItemCaseSensitive(object, key) : NULL;
}

/* Returns null if the member is absent. `type` is cJSON_Object or cJSON_Array. */
static const cJSON *group_of(reader *self, const cJSON *object, const char *key, int type) {
    const cJSON *found = field(object, key);
    if (!found || found->type == type)
        return found;
    fault(self, object, key, type == cJSON_Array ? "must be an array" : "must be an object");
    return NULL;
}

#define FOR_EACH(item, group) for (const cJSON *item = first_of(group); (item); (item) = (item)->next) // NOLINT

static const cJSON *first_of(const cJSON *group) {
    return group ? group->child : NULL;
}

static uint64_t number_of(reader *self, const cJSON *object, const char *key) {
    const cJSON *found = field(object, key);
    double value = found && cJSON_IsNumber(found) ? found->valuedouble : -1;
    if (value >= 0 && value <= MAX_NUMBER && value == (double)(uint64_t)value)
        return (uint64_t)value;
    fault(self, object, key, found ? "must be a whole number from 0 to 2^53" : "is missing");
    return 0;
}

static uint64_t number_or_zero(reader *self, const cJSON *object, const char *key) {
    return field(object, key) ? number_of(self, object, key) : 0;
}

static const char *text_of(reader *self, const cJSON *object, const char *key) {
    const cJSON *found = field(object, key);
    if (found && !cJSON_IsString(found))
        fault(self, object, key, "must be a string");
    return found && cJSON_IsString(found) ? found->valuestring : "";
}

static void copy_number(reader *self, cJSON *to, const char *name, const cJSON *from, const char *key) {
    json_add_count(to, name, number_or_zero(self, from, key));
}

static void read_stats(reader *self, cJSON *to, const cJSON *stats) {
    json_add_count(to, "blocks", number_of(self, stats, "BlockCount"));
    json_add_count(to, "reserved", number_of(self, stats, "BlockBytes"));
    json_add_count(to, "allocations", number_of(self, stats, "AllocationCount"));
    json_add_count(to, "live", number_of(self, stats, "AllocationBytes"));
}

static berth_kind kind_of(reader *self, const cJSON *entry) {
    const char *type = text_of(self, entry, "Type");
    uint64_t target_usage = self->is_vulkan ? 0x30 : 0x3;
    if (!strncmp(type, "IMAGE", 5) || !strncmp(type, "TEXTURE", 7))
        return number_or_zero(self, entry, "Usage") & target_usage ? BERTH_KIND_TARGET : BERTH_KIND_TEXTURE;
    return !strcmp(type, "BUFFER") ? BERTH_KIND_BUFFER : BERTH_KIND_ANY;
}

/* Adds an allocation to the block that will be added next. Returns the offset of the allocation's end. */
static uint64_t add_resource(reader *self, const cJSON *entry, uint64_t offset) {
    dump_contents *contents = self->contents;
    if (contents->resource_count == self->capacity) {
        self->capacity = 2 * self->capacity + 1024;
        dump_resource *larger = allocate_or_exit(self->capacity, sizeof *larger);
        if (contents->resources)
            memcpy(larger, contents->resources, contents->resource_count * sizeof *larger);
        free(contents->resources);
        contents->resources = larger;
    }
    uint64_t size = number_of(self, entry, "Size");
    contents->resources[contents->resource_count++] =
        (dump_resource){text_of(self, entry, "Name"), offset, size, contents->block_count, kind_of(self, entry)};
    return add_saturated(offset, size);
}

/* Returns the heap of a memory type, or UINT32_MAX. Only the start of the name has to match, because D3D12MA adds the
 * heap's flags to the names of its default pools. */
static uint32_t heap_of_type(const reader *self, const char *name) {
    for (uint32_t type = 0; type < self->type_count; type++) {
        size_t length = strlen(self->type_names[type]);
        if (!strncmp(name, self->type_names[type], length) && (!name[length] || name[length] == ' '))
            return self->type_heaps[type];
    }
    return UINT32_MAX;
}

static cJSON *add_block(reader *self, const char *id, const char *type, uint32_t pool, uint64_t size,
                        const char *purpose) {
    cJSON *block = json_append_object(self->blocks);
    self->contents->block_count++;
    cJSON_AddStringToObject(block, "id", id);
    char label[64];
    snprintf(label, sizeof label, "%s", type);
    json_add_text(block, "type", label);
    json_add_count(block, "heap", heap_of_type(self, type));
    json_add_count(block, "pool", pool);
    json_add_count(block, "size", size);
    cJSON_AddStringToObject(block, "purpose", purpose);
    return block;
}

static void read_block(reader *self, const cJSON *block, const char *type, uint32_t pool) {
    uint64_t size = number_of(self, block, "TotalBytes");
    FOR_EACH(entry, group_of(self, block, "Suballocations", cJSON_Array)) {
        if (strcmp(text_of(self, entry, "Type"), "FREE") != 0 &&
            add_resource(self, entry, number_of(self, entry, "Offset")) > size)
            fault(self, block, "Suballocations", "has one that ends past the block's TotalBytes");
    }
    cJSON *made = add_block(self, block->string, type, pool, size, text_of(self, block, "Purpose"));
    json_add_count(made, "live", subtract_or_zero(size, number_of(self, block, "UnusedBytes")));
}

/* A pool's dedicated allocations are laid end to end, as one block. */
static void read_pool(reader *self, const cJSON *source, const char *type, uint32_t pool) {
    if (!cJSON_IsObject(source))
        fault(self, NULL, type, "must have an object for each pool");
    FOR_EACH(block, group_of(self, source, "Blocks", cJSON_Object))
    read_block(self, block, type, pool);
    uint64_t end = 0;
    const cJSON *dedicated = group_of(self, source, "DedicatedAllocations", cJSON_Array);
    FOR_EACH(entry, dedicated)
    end = add_resource(self, entry, end);
    if (first_of(dedicated))
        json_add_count(add_block(self, "", type, pool, end, "dedicated"), "live", end);
}

static void read_pools(reader *self, const cJSON *root) {
    cJSON *names = cJSON_AddArrayToObject(self->contents->summary, "pool_names");
    self->blocks = cJSON_AddArrayToObject(self->contents->summary, "blocks");
    cJSON_AddItemToArray(names, cJSON_CreateString("default"));
    FOR_EACH(type, group_of(self, root, "DefaultPools", cJSON_Object))
    read_pool(self, type, type->string, 0);
    const cJSON *custom = group_of(self, root, "CustomPools", cJSON_Object);
    FOR_EACH(type, custom) {
        if (!cJSON_IsArray(type))
            fault(self, custom, type->string, "must be an array");
        FOR_EACH(pool, self->failed ? NULL : type) {
            cJSON_AddItemToArray(names, cJSON_CreateString(text_of(self, pool, "Name")));
            read_pool(self, pool, type->string, ++self->pool_count);
        }
    }
}

static bool is_video_heap(reader *self, const cJSON *heap, const cJSON *all) {
    FOR_EACH(flag, group_of(self, heap, "Flags", cJSON_Array)) {
        if (cJSON_IsString(flag) && !strcmp(flag->valuestring, "DEVICE_LOCAL"))
            return true;
    }
    /* D3D12MA writes no flags. Its heap L1 is video memory, and so is L0 if L0 is the only heap. */
    return !strcmp(heap->string, "L1") || (!all->child->next && !strcmp(heap->string, "L0"));
}

static void read_heaps(reader *self, const cJSON *source, const cJSON *own) {
    cJSON *heaps = cJSON_AddArrayToObject(self->contents->summary, "heaps");
    const cJSON *more = first_of(group_of(self, own, "Heaps", cJSON_Array));
    uint32_t index = 0;
    FOR_EACH(heap, source) {
        if (index == BERTH_MAX_HEAPS) {
            fault(self, source, heap->string, "is past the limit of 16 heaps");
            return;
        }
        cJSON *made = json_append_object(heaps);
        cJSON_AddStringToObject(made, "name", heap->string);
        cJSON_AddBoolToObject(made, "video", is_video_heap(self, heap, source));
        copy_number(self, made, "size", heap, "Size");
        copy_number(self, made, "budget", field(heap, "Budget"), "BudgetBytes");
        copy_number(self, made, "usage", field(heap, "Budget"), "UsageBytes");
        copy_number(self, made, "padding", more, "PaddingBytes");
        if (!field(heap, "Stats"))
            fault(self, heap, "Stats", "is missing");
        read_stats(self, made, field(heap, "Stats"));
        FOR_EACH(type, group_of(self, heap, "MemoryPools", cJSON_Object)) {
            if (self->type_count == MAX_TYPES) {
                fault(self, heap, type->string, "is past the limit of 256 memory types");
                return;
            }
            self->type_names[self->type_count] = type->string;
            self->type_heaps[self->type_count++] = index;
        }
        more = more ? more->next : NULL;
        index++;
    }
}

static void read_plan(reader *self, cJSON *made, const cJSON *plan) {
    cJSON_AddStringToObject(made, "name", text_of(self, plan, "Name"));
    cJSON *members = cJSON_AddArrayToObject(made, "members");
    FOR_EACH(resource, group_of(self, plan, "Resources", cJSON_Array)) {
        cJSON *member = json_append_object(members);
        cJSON_AddStringToObject(member, "name", text_of(self, resource, "Name"));
        json_add_count(member, "kind", kind_of(self, resource));
        copy_number(self, member, "offset", resource, "Offset");
        copy_number(self, member, "size", resource, "Size");
        copy_number(self, member, "first", resource, "FirstPass");
        copy_number(self, member, "last", resource, "LastPass");
    }
}

/* Reads the members that only Berth's dumps have. */
static void read_own(reader *self, const cJSON *own) {
    cJSON *summary = self->contents->summary;
    copy_number(self, summary, "peak", own, "PeakBytes");
    copy_number(self, summary, "uploaded", own, "UploadedBytes");
    copy_number(self, summary, "moved", own, "MovedBytes");
    copy_number(self, summary, "evicted", own, "EvictedBytes");
    cJSON *pools = cJSON_AddArrayToObject(summary, "pools");
    FOR_EACH(pool, group_of(self, own, "Pools", cJSON_Array)) {
        cJSON *made = json_append_object(pools);
        cJSON_AddStringToObject(made, "name", text_of(self, pool, "Name"));
        copy_number(self, made, "budget", pool, "BudgetBytes");
        copy_number(self, made, "peak", pool, "PeakBytes");
    }
    cJSON *plans = cJSON_AddArrayToObject(summary, "plans");
    FOR_EACH(plan, group_of(self, own, "TransientHeaps", cJSON_Array))
    read_plan(self, json_append_object(plans), plan);
}

static bool read_root(reader *self, const cJSON *root) {
    static const char *const required[] = {"General", "Total", "MemoryInfo"};
    if (field(root, "heaps") && field(root, "types"))
        return PROBLEM_AT(self->why, self->path, 0, "this is a device's layout, not a dump: give it to --device");
    for (size_t index = 0; index < COUNT_OF(required); index++)
        if (!cJSON_IsObject(field(root, required[index])))
            return PROBLEM_AT(self->why, self->path, 0,
                              "this is not a dump of Berth, VMA 3 or D3D12MA 2: it has no \"%s\" object",
                              required[index]);
    cJSON *summary = self->contents->summary;
    const cJSON *general = field(root, "General");
    const char *api = text_of(self, general, "API");
    self->is_vulkan = !strcmp(api, "Vulkan");
    if (!self->is_vulkan && strcmp(api, "Direct3D 12") != 0)
        fault(self, general, "API", "must be \"Vulkan\" or \"Direct3D 12\"");
    cJSON_AddStringToObject(summary, "api", api);
    cJSON_AddStringToObject(summary, "gpu", text_of(self, general, "GPU"));
    copy_number(self, summary, "block_limit", general, "maxMemoryAllocationCount");
    read_stats(self, cJSON_AddObjectToObject(summary, "total"), field(root, "Total"));
    read_heaps(self, field(root, "MemoryInfo"), field(general, "Berth"));
    read_own(self, field(general, "Berth"));
    read_pools(self, root);
    return !self->failed;
}

static uint64_t line_at(const char *text, const char *place) {
    uint64_t line = 1;
    for (; text < place; text++)
        line += *text == '\n';
    return line;
}

static const char *why_not_json(const char *text) {
    const char *start = text + strspn(text, " \t\n");
    if (!*start)
        return "the file is empty";
    if (!strncmp(start, "op,", 3))
        return "this is a trace, not a dump: use `berth replay TRACE --report FILE`";
    if (*start != '{')
        return "this is not a dump, which is a JSON object";
    /* In Shift JIS, the second byte of a character may be a backslash. */
    if (strstr(start, "\xEF\xBF\xBD"))
        return "the JSON is broken here, perhaps by its code page: save it as UTF-8";
    return "the JSON is broken or cut short here";
}

bool dump_parse(const char *text, const char *path, dump_contents *contents, problem *why) {
    const char *end = text;
    *contents = (dump_contents){.source = cJSON_ParseWithOpts(text, &end, true)};
    if (!contents->source)
        return PROBLEM_AT(why, path, line_at(text, end), "%s", why_not_json(text));
    contents->summary = cJSON_CreateObject();
    if (read_root(&(reader){.contents = contents, .path = path, .why = why}, contents->source))
        return true;
    dump_free(contents);
    return false;
}

/* Checks the limits before parsing, because a parsed value takes far more memory than its text. */
static bool check_limits(const char *text, const char *path, problem *why) {
    int64_t depth = 0;
    uint64_t values = 0;
    bool is_quoted = false;
    for (const char *at = text; *at; at++) {
        is_quoted ^= *at == '"';
        if (is_quoted) {
            at += *at == '\\' && at[1];
            continue;
        }
        bool opens = *at == '{' || *at == '[';
        depth += opens - (*at == '}' || *at == ']');
        values += opens || *at == ',';
        if (depth > MAX_DEPTH)
            return PROBLEM_AT(why, path, line_at(text, at), "it is nested deeper than the limit of %d", MAX_DEPTH);
        if (values > MAX_VALUES)
            return PROBLEM_AT(why, path, 0, "it has more than the limit of %d values", MAX_VALUES);
    }
    return true;
}

bool dump_load(const char *path, dump_contents *contents, problem *why) {
    char *bytes = text_read_all(path, MAX_BYTES, why);
    char *text = bytes && check_limits(bytes, path, why) ? text_as_utf8(bytes) : NULL;
    free(bytes);
    bool parsed = text && dump_parse(text, path, contents, why);
    free(text);
    return parsed;
}

void dump_free(dump_contents *contents) {
    cJSON_Delete(contents->source);
    cJSON_Delete(contents->summary);
    free(contents->resources);
    *contents = (dump_contents){0};
}
