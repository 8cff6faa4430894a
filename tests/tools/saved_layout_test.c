/* Proves that every built-in device loads back unchanged from its saved layout. */
#include <berth/sim.h>

#include "formats/layout.h"
#include "support/harness/test.h"

TEST(every_built_in_device_loads_back_unchanged) {
    for (uint32_t index = 0; berth_sim_device_name(index); index++) {
        berth_device_info saved;
        berth_device_info loaded;
        problem why;
        require(berth_sim_device_get(berth_sim_device_name(index), &saved));
        cJSON *layout = cJSON_CreateObject();
        layout_to_json(&saved, layout);
        char *text = cJSON_Print(layout);
        require(text && layout_parse(text, "saved", &loaded, &why));
        cJSON_free(text);
        cJSON_Delete(layout);

#define SAME(field) assert_memory_equal(&saved.field, &loaded.field, sizeof saved.field)
        assert_string_equal(saved.name, loaded.name);
        SAME(api);
        SAME(heap_count);
        SAME(type_count);
        for (uint32_t heap = 0; heap < saved.heap_count; heap++) {
            SAME(heaps[heap].size);
            SAME(heaps[heap].device_local);
        }
        SAME(types);
        SAME(kind_types);
        SAME(kind_alignment);
        SAME(gpu_read_only_types);
        SAME(gpu_write_only_types);
        SAME(granularity);
        SAME(atom_size);
        SAME(max_block_size);
        SAME(max_buffer_size);
        SAME(max_block_count);
        SAME(constant_alignment);
        SAME(storage_alignment);
        SAME(scratch_alignment);
        SAME(device_address);
        SAME(acceleration_structures);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {CASE(every_built_in_device_loads_back_unchanged)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
