#include "support/target.h"

#include "common/rig.h"

static berth_device_info device;
static rig_desc chosen = {.validate = true};
static rig opened;

void target_choose(const char *name) {
    problem why;
    if (berth_sim_device_get(name, &device)) {
        chosen.backend = RIG_SIM;
        chosen.device = &device;
    } else if (!rig_backend_parse(name, &chosen.backend, &why)) {
        exit(problem_report(&why));
    }
}

berth_manager *target_open(berth_config config) {
    problem why;
    chosen.config = config;
    if (!rig_open(&opened, &chosen, &why))
        fail_msg("%s\n%s", why.text, watch.said);
    return opened.gpu;
}

berth_status target_create(berth_config config, berth_manager **gpu) {
    chosen.config = config;
    return rig_create_manager(&opened, &chosen, gpu);
}

void target_abandon(void) {
    assert_int_equal(rig_close(&opened), 0);
}

void target_close(void) {
    assert_true(berth_validate(opened.gpu));
    assert_int_equal(berth_stats_get(opened.gpu).allocations, 0);
    target_abandon();
}
