/* Proves the rules that classify recorded resources. Lavapipe has one memory type, so a real recording cannot test the
 * rules for other types. */
#include <vulkan/vulkan_core.h>

#include "record/classify.h"
#include "support/harness/test.h"

#define LOCAL BERTH_TYPE_DEVICE_LOCAL
#define VISIBLE BERTH_TYPE_HOST_VISIBLE
#define CACHED BERTH_TYPE_HOST_CACHED
#define FROM VK_BUFFER_USAGE_TRANSFER_SRC_BIT
#define TO VK_BUFFER_USAGE_TRANSFER_DST_BIT
#define VERTEX VK_BUFFER_USAGE_VERTEX_BUFFER_BIT
#define STORAGE VK_BUFFER_USAGE_STORAGE_BUFFER_BIT

static berth_intent buffer_in(uint32_t flags, bool all_mappable, uint32_t usage) {
    return classify_intent(OBJECT_BUFFER, &(resource_facts){.usage = usage},
                           &(memory_facts){.flags = flags, .all_mappable = all_mappable});
}

TEST(the_type_decides_where_the_program_had_a_choice) {
    assert_int_equal(buffer_in(LOCAL, false, FROM), BERTH_INTENT_DEVICE);
    assert_int_equal(buffer_in(0, false, VERTEX), BERTH_INTENT_DEVICE);
    assert_int_equal(buffer_in(VISIBLE, false, VERTEX | TO), BERTH_INTENT_UPLOAD);
    assert_int_equal(buffer_in(VISIBLE, false, STORAGE), BERTH_INTENT_UPLOAD);
    assert_int_equal(buffer_in(VISIBLE | CACHED, false, VERTEX), BERTH_INTENT_UPLOAD);
    assert_int_equal(buffer_in(VISIBLE | CACHED, false, STORAGE), BERTH_INTENT_READBACK);
    assert_int_equal(buffer_in(LOCAL | VISIBLE, false, VERTEX | TO), BERTH_INTENT_DEVICE_UPLOAD);
}

TEST(mappable_buffers_that_are_only_copied_are_staging) {
    assert_int_equal(buffer_in(LOCAL | VISIBLE, false, FROM), BERTH_INTENT_UPLOAD);
    assert_int_equal(buffer_in(VISIBLE | CACHED, false, FROM | TO), BERTH_INTENT_UPLOAD);
    assert_int_equal(buffer_in(VISIBLE, false, TO), BERTH_INTENT_READBACK);
}

TEST(usage_decides_where_all_memory_is_mappable) {
    assert_int_equal(buffer_in(LOCAL | VISIBLE, true, VERTEX), BERTH_INTENT_UPLOAD);
    assert_int_equal(buffer_in(LOCAL | VISIBLE, true, VERTEX | TO), BERTH_INTENT_DEVICE);
    assert_int_equal(buffer_in(LOCAL | VISIBLE, true, STORAGE), BERTH_INTENT_DEVICE);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(the_type_decides_where_the_program_had_a_choice),
        CASE(mappable_buffers_that_are_only_copied_are_staging),
        CASE(usage_decides_where_all_memory_is_mappable),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
