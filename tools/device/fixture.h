/* Declares the device fixture: a manager on any back end, together with the device under it. */
#ifndef BERTH_TOOLS_DEVICE_FIXTURE_H
#define BERTH_TOOLS_DEVICE_FIXTURE_H

#include <berth/berth.h>

#include "device/d3d12_context.h"
#include "device/vulkan_context.h"

typedef enum fixture_backend {
    FIXTURE_BACKEND_VULKAN,
    FIXTURE_BACKEND_D3D12,
    FIXTURE_BACKEND_SIM,
    FIXTURE_BACKEND_COUNT,
} fixture_backend;

typedef struct device_fixture_desc {
    fixture_backend backend;
    const berth_device_info *device; /* the device to simulate, or null for the default device */
    /* The other settings of the simulation; `sim.device` and `sim.config` are ignored. */
    berth_sim_desc sim;
    const berth_d3d12_desc *d3d12; /* a device to take over, in place of opening one */
    vulkan_options vulkan;         /* `vulkan.validate` is ignored: set device_fixture_desc.validate */
    /* Called on a new Vulkan device before any manager is made, so that a test can intercept the manager's calls. */
    void (*adapt_vulkan)(berth_vulkan_desc *desc);
    bool validate;
    berth_config config;
} device_fixture_desc;

typedef struct device_fixture {
    fixture_backend backend;
    berth_manager *gpu;
    vulkan_context vulkan;
    berth_d3d12_desc d3d12;
} device_fixture;

const char *fixture_backend_name(fixture_backend backend);
bool fixture_backend_parse(const char *name, fixture_backend *backend, problem *why);

/* Opens the device and creates the manager. The fixture must not move afterwards. After a failure there is nothing to
 * close. */
bool device_fixture_open(device_fixture *self, const device_fixture_desc *desc, problem *why);
/* Creates another manager on the fixture's device. */
berth_status device_fixture_create_manager(const device_fixture *self, const device_fixture_desc *desc,
                                           berth_manager **gpu);
/* Destroys the manager and the device. Returns the number of validation messages, simulated-device violations and
 * leaked COM references. */
uint64_t device_fixture_close(device_fixture *self);

#endif
