/* Opens the device that a conformance test names, and checks for leaks and validation messages when it closes. */
#include "support/target/target.h"

#include "formats/layout.h"
#include "support/fake_d3d12/fake_d3d12.h"
#include "support/target/varied_sizes.h"
#include "support/vulkan_shim/vulkan_shim.h"

static berth_device_info device;
static const char *fake_name;
static device_fixture_desc chosen = {.validate = true};
static device_fixture opened;

static void attach_shim(berth_vulkan_desc *desc) {
    vulkan_shim_attach(desc, &device);
}

void target_choose(const char *name) {
    problem why;
    if (berth_sim_device_get(name, &device)) {
        chosen.backend = FIXTURE_BACKEND_SIM;
        chosen.device = &device;
    } else if (!strncmp(name, "fake-", 5)) {
        chosen.backend = FIXTURE_BACKEND_D3D12;
        fake_name = name + 5;
    } else if (!strcmp(name, "vulkan-no-sync2")) {
        chosen.backend = FIXTURE_BACKEND_VULKAN;
        chosen.vulkan.dropped_features = BERTH_VULKAN_SYNCHRONIZATION_2;
    } else if (!strncmp(name, "vulkan-", 7)) {
        chosen.backend = FIXTURE_BACKEND_VULKAN;
        chosen.adapt_vulkan = attach_shim;
        if (!layout_load(name + 7, &device, &why))
            exit(problem_report(&why));
    } else if (!fixture_backend_parse(name, &chosen.backend, &why)) {
        exit(problem_report(&why));
    }
}

vulkan_options *target_vulkan_options(void) {
    return &chosen.vulkan;
}

void target_vary_sizes(uint64_t seed) {
    if (chosen.backend == FIXTURE_BACKEND_SIM)
        chosen.sim = varied_sizes(&device, seed);
}

bool target_copies_stencil(void) {
    return chosen.backend != FIXTURE_BACKEND_D3D12 || fake_name || getenv("BERTH_TEST_STENCIL");
}

bool target_is_shimmed(void) {
    return chosen.adapt_vulkan;
}

bool target_is_faked(void) {
    return fake_name;
}

berth_manager *target_open(berth_config config) {
    problem why;
    static berth_d3d12_desc fake_device;
    if (fake_name) {
        fake_device = fake_d3d12_open(fake_traits_named(fake_name));
        chosen.d3d12 = &fake_device;
    }
    chosen.config = config;
    if (!device_fixture_open(&opened, &chosen, &why))
        fail_msg("%s\n%s", why.text, watch.said);
    return opened.gpu;
}

const device_fixture *target_fixture(void) {
    return &opened;
}

berth_status target_create(berth_config config, berth_manager **gpu) {
    chosen.config = config;
    return device_fixture_create_manager(&opened, &chosen, gpu);
}

void target_abandon(void) {
    assert_int_equal(device_fixture_close(&opened), 0);
    if (fake_name)
        fake_d3d12_expect_clean();
    if (target_is_shimmed())
        assert_int_equal(vulkan_shim_counts_get().violations, 0);
}

void target_close(void) {
    assert_true(berth_validate(opened.gpu));
    assert_int_equal(berth_stats_get(opened.gpu).allocations, 0);
    target_abandon();
}
