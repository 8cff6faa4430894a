/* Creates the temporary folder of a recording, and sets the environment that loads the layer. */
#include "record/stage.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "formats/json.h"

#define LAYER_NAME "VK_LAYER_BERTH_record"
#define UP FOLDER_MARK ".." FOLDER_MARK

static bool find_layer(char path[PATH_BYTES], problem *why) {
    static const char *const places[] = {
        UP "lib",
        UP "lib" FOLDER_MARK "berth",
        UP "lib" FOLDER_MARK BERTH_TRIPLET FOLDER_MARK "berth",
        UP "lib64" FOLDER_MARK "berth",
        "",
    };
    char folder[PATH_BYTES];
    if (!system_own_folder(folder))
        return PROBLEM(why, "cannot learn where this program is, to find its layer");
    for (size_t index = 0; index < COUNT_OF(places); index++) {
        int length = snprintf(path, PATH_BYTES, "%s%s" FOLDER_MARK BERTH_LAYER_FILE, folder, places[index]);
        FILE *file = length < PATH_BYTES ? fopen(path, "rb") : NULL;
        if (file) {
            fclose(file);
            return true;
        }
    }
    return PROBLEM(why, "cannot find the layer " BERTH_LAYER_FILE ", which belongs in %s%s", folder, places[1]);
}

static bool write_manifest(const char *path, const char *library, problem *why) {
    cJSON *root = cJSON_CreateObject();
    cJSON_AddStringToObject(root, "file_format_version", "1.2.1");
    cJSON *layer = cJSON_AddObjectToObject(root, "layer");
    cJSON_AddStringToObject(layer, "name", LAYER_NAME);
    cJSON_AddStringToObject(layer, "type", "GLOBAL");
    cJSON_AddStringToObject(layer, "library_path", library);
    cJSON_AddStringToObject(layer, "library_arch", sizeof(void *) == 8 ? "64" : "32");
    cJSON_AddStringToObject(layer, "api_version", "1.4.0");
    cJSON_AddStringToObject(layer, "implementation_version", "1");
    cJSON_AddStringToObject(layer, "description", "Records allocations for berth record");
    cJSON_AddStringToObject(cJSON_AddObjectToObject(layer, "functions"), "vkNegotiateLoaderLayerInterfaceVersion",
                            "berth_layer_negotiate");
    FILE *file = fopen(path, "wb");
    bool written = file && json_write(root, file);
    written = file && !fclose(file) && written;
    cJSON_Delete(root);
    return written || PROBLEM_AT(why, path, 0, "cannot write it: %s", strerror(errno));
}

static bool put_first(const char *variable, const char *item) {
    const char *old = getenv(variable);
    if (!old || !*old)
        return system_set_variable(variable, item);
    size_t size = strlen(item) + strlen(old) + 2;
    char *list = allocate_or_exit(size, 1);
    snprintf(list, size, "%s" LIST_MARK "%s", item, old);
    bool done = system_set_variable(variable, list);
    free(list);
    return done;
}

/* Puts the layer first in the chain, nearest the program, so that it does not record the resources of other layers. */
static bool enable_layer(const stage *self, problem *why) {
    /* VK_LAYER_PATH hides the system's layers and overrides VK_ADD_LAYER_PATH, so it is extended only if the user has
     * set it. */
    return (put_first("VK_ADD_LAYER_PATH", self->folder) &&
            (!getenv("VK_LAYER_PATH") || put_first("VK_LAYER_PATH", self->folder)) &&
            put_first("VK_INSTANCE_LAYERS", LAYER_NAME) && system_set_variable(JOURNAL_VARIABLE, self->journal_path)) ||
           PROBLEM(why, "cannot set the program's environment");
}

stage *stage_open(problem *why) {
    char library[PATH_BYTES];
    stage *self = allocate_or_exit(1, sizeof *self);
    if (!find_layer(library, why) || !system_make_folder(self->folder, why)) {
        free(self);
        return NULL;
    }
    snprintf(self->manifest_path, sizeof self->manifest_path, "%s" FOLDER_MARK "layer.json", self->folder);
    snprintf(self->journal_path, sizeof self->journal_path, "%s" FOLDER_MARK "journal", self->folder);
    if (write_manifest(self->manifest_path, library, why) &&
        (journal_create(&self->log, self->journal_path) ||
         PROBLEM_AT(why, self->journal_path, 0, "cannot write it; is the disk full?")) &&
        enable_layer(self, why))
        return self;
    stage_close(self);
    return NULL;
}

void stage_close(stage *self) {
    if (!self)
        return;
    journal_close(&self->log);
    remove(self->journal_path);
    remove(self->manifest_path);
    system_remove_folder(self->folder);
    free(self);
}
