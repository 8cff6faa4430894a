/* Proves that the base helpers format sizes, keep names whole, and do arithmetic without overflow. */
#include "base/host.h"
#include "base/names.h"
#include "support/harness/test.h"

TEST(sizes_read_as_people_write_them) {
    assert_string_equal(BYTES(0), "0 B");
    assert_string_equal(BYTES(1023), "1023 B");
    assert_string_equal(BYTES(1536), "1.5 KiB");
    assert_string_equal(BYTES(BERTH_MIB(12)), "12.0 MiB");
    assert_string_equal(BYTES(UINT64_MAX), "16.0 EiB");
}

TEST(arithmetic_does_not_wrap) {
    assert_int_equal(padding_for(UINT64_MAX, 12), 9);
    assert_int_equal(common_alignment(12, 256), 768);
    assert_int_equal(common_alignment(UINT64_MAX, UINT64_MAX - 1), UINT64_MAX);
    assert_false(range_within(8, UINT64_MAX - 3, 100));
    assert_true(range_within(100, 0, 100));
}

TEST(names_of_every_length_are_kept_whole) {
    host_callbacks engine = {.memory = watched_config().host_memory};
    name_store store = {0};
    char text[301] = "";
    char *copies[300];
    for (size_t length = 0; length < 300; length++) {
        copies[length] = berth__names_copy(&store, &engine, text);
        text[length] = 'n';
    }
    for (size_t length = 0; length < 300; length++) {
        assert_int_equal(strspn(copies[length], "n"), length);
        assert_int_equal(strlen(copies[length]), length);
        berth__names_free(&store, &engine, copies[length]);
    }
    berth__names_finish(&store, &engine);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(sizes_read_as_people_write_them),
        CASE(arithmetic_does_not_wrap),
        CASE(names_of_every_length_are_kept_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
