/* Real DDS and KTX2 files go up and come back byte for byte, on every back end. */
#include <dirent.h>
#include <stdio.h>

#include "support/contents/texture_file.h"
#include "support/target/target.h"

#define EXIT_SKIPPED 77
#define PATH_SIZE 4096
/* Less than many of the mips, which then have to go in pieces. */
#define SMALL_STAGING BERTH_KIB(64)

typedef berth_texture uploader(berth_manager *gpu, const texture_file *file);
typedef berth_status region_transfer(berth_manager *gpu, berth_transfer_desc desc, uint8_t *bytes,
                                     berth_ticket *ticket);

static char textures_folder[PATH_SIZE];

static void join(char path[PATH_SIZE], const char *folder, const char *name) {
    require(snprintf(path, PATH_SIZE, "%s/%s", folder, name) < PATH_SIZE);
}

static berth_status borrow_region(berth_manager *gpu, berth_transfer_desc desc, uint8_t *bytes, berth_ticket *ticket) {
    desc.flags = BERTH_UPLOAD_BORROW;
    return berth_upload(gpu, &desc, bytes, ticket);
}

static berth_status read_region(berth_manager *gpu, berth_transfer_desc desc, uint8_t *bytes, berth_ticket *ticket) {
    return berth_readback(gpu, &desc, bytes, ticket);
}

/* Starts them all before it waits for any, so that they compete for staging memory. */
static void transfer_regions(berth_manager *gpu, berth_texture texture, const texture_file *file,
                             region_transfer *start) {
    uint32_t count = file->shape.layers * file->shape.mips;
    berth_ticket *tickets = allocate_or_exit(count, sizeof *tickets);
    for (uint32_t part = 0; part < count; part++) {
        berth_region region = {.mip = part % file->shape.mips, .layer = part / file->shape.mips};
        berth_transfer_desc desc = {
            .texture = texture, .region = region, .size = berth_texture_mip_size(&file->shape, region.mip)};
        OK(start(gpu, desc, file->bytes + texture_file_offset(file, region.layer, region.mip), &tickets[part]));
    }
    for (uint32_t part = 0; part < count; part++)
        OK(berth_ticket_wait(gpu, tickets[part], BERTH_FOREVER));
    free(tickets);
}

static berth_texture create_with_data(berth_manager *gpu, const texture_file *file) {
    berth_texture texture;
    berth_texture_desc desc = {file->shape, .data = file->bytes, .data_size = file->size};
    OK(berth_texture_create(gpu, &desc, &texture));
    return texture;
}

static berth_texture create_and_borrow(berth_manager *gpu, const texture_file *file) {
    berth_texture texture;
    OK(berth_texture_create(gpu, &(berth_texture_desc){file->shape}, &texture));
    transfer_regions(gpu, texture, file, borrow_region);
    return texture;
}

static void expect_contents(berth_manager *gpu, berth_texture texture, const texture_file *file, const char *name) {
    texture_file back = {file->shape, allocate_or_exit(file->size, 1), file->size};
    /* So that a byte that is never written cannot match. */
    for (uint64_t index = 0; index < file->size; index++)
        back.bytes[index] = (uint8_t)~file->bytes[index];
    transfer_regions(gpu, texture, &back, read_region);
    for (uint32_t layer = 0; layer < file->shape.layers; layer++) {
        for (uint32_t mip = 0; mip < file->shape.mips; mip++) {
            uint64_t offset = texture_file_offset(file, layer, mip);
            if (work_executes() &&
                memcmp(back.bytes + offset, file->bytes + offset, berth_texture_mip_size(&file->shape, mip)) != 0)
                fail_msg("%s: mip %u of layer %u came back changed", name, mip, layer);
        }
    }
    free(back.bytes);
}

static bool must_be_supported(berth_manager *gpu, const berth_texture_shape *shape) {
    bool is_rgba8 = shape->format == BERTH_FORMAT_R8G8B8A8_UNORM || shape->format == BERTH_FORMAT_R8G8B8A8_SRGB;
    return (is_rgba8 && shape->type == BERTH_TEXTURE_2D) ||
           (target_fixture()->backend == FIXTURE_BACKEND_SIM && berth_device_get(gpu)->api == BERTH_API_VULKAN);
}

/* False if the device cannot have it. */
static bool round_trip_file(berth_manager *gpu, const char *folder, const char *name, uploader *upload) {
    char path[PATH_SIZE];
    join(path, folder, name);
    texture_file file;
    problem why;
    if (!texture_file_read(path, &file, &why))
        fail_msg("%s", why.text);
    berth_status status = berth_texture_needs(gpu, &(berth_texture_desc){file.shape}, &(berth_needs){0});
    bool skipped = status == BERTH_ERROR_UNSUPPORTED && !must_be_supported(gpu, &file.shape);
    /* Named beforehand, since a call that fails does not know the file. */
    print_message("%s%s\n", name, skipped ? ": skipped, the device cannot have it" : "");
    if (!skipped) {
        OK(status);
        berth_texture texture = upload(gpu, &file);
        expect_contents(gpu, texture, &file, name);
        OK(berth_texture_destroy(gpu, texture));
    }
    free(file.bytes);
    return !skipped;
}

static void round_trip_folder(berth_manager *gpu, const char *kind, uploader *upload) {
    char folder[PATH_SIZE];
    join(folder, textures_folder, kind);
    DIR *listing = opendir(folder);
    require(listing);
    uint32_t checked = 0;
    for (const struct dirent *entry = readdir(listing); entry; entry = readdir(listing))
        if (entry->d_name[0] != '.')
            checked += round_trip_file(gpu, folder, entry->d_name, upload);
    closedir(listing);
    if (!checked)
        fail_msg("no file in %s was checked", folder);
}

static void round_trip_all(berth_config config, uploader *upload) {
    berth_manager *gpu = target_open(config);
    round_trip_folder(gpu, "dds", upload);
    round_trip_folder(gpu, "ktx2", upload);
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    target_close();
}

TEST(files_given_as_first_contents_come_back_whole) {
    round_trip_all(watched_config(), create_with_data);
}

TEST(files_borrowed_through_little_staging_memory_come_back_whole) {
    berth_config config = watched_config();
    config.staging_size = SMALL_STAGING;
    round_trip_all(config, create_and_borrow);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        CASE(files_given_as_first_contents_come_back_whole),
        CASE(files_borrowed_through_little_staging_memory_come_back_whole),
    };
    const char *shared = getenv("BERTH_SHARED");
    join(textures_folder, shared ? shared : "../shared", "data/textures");
    DIR *listing = opendir(textures_folder);
    if (!listing) {
        const char *ci = getenv("CI");
        bool required = ci && !strcmp(ci, "true");
        printf("%s: there is no %s\n", required ? "failed" : "skipped", textures_folder);
        return required ? EXIT_FAILURE : EXIT_SKIPPED;
    }
    closedir(listing);
    target_choose(count > 1 ? arguments[1] : "discrete");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
