/* berth-window shows Berth with a Vulkan swap chain. A square slides across a window that can be resized.
 *
 * The engine keeps the swap chain and its semaphores. Berth paces the frames, and makes the views and every barrier.
 * Link with glfw and vulkan. */
#include <berth/berth.h>
#include <berth/vulkan.h>

#include <GLFW/glfw3.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* With two frames in flight, the CPU records one frame while the GPU draws the other. */
#define FRAMES_IN_FLIGHT 2
/* The limit sizes the array of back buffers. The program asks for three, but a driver may create more. */
#define MAX_IMAGES 16

/* Red equals blue, so that a pixel is the same in RGBA and in BGRA. */
#define BACKGROUND 0xFF203020U
#define FOREGROUND 0xFF60E060U

/* Berth and Vulkan both succeed with 0. */
#define CHECK(call) require((call) == 0, #call " failed")

static const char usage[] = "usage: berth-window [--frames N] [--resize] [--validate] [--json]\n"
                            "Presents through a Vulkan swap chain, and checks some of the frames pixel by pixel.\n"
                            "  --frames N  stop after N frames, and not only when the window is closed\n"
                            "  --resize    resize the window half way through them\n"
                            "  --validate  run under Vulkan's validation, of synchronization too; any message fails\n"
                            "  --json      print the result as one JSON object\n";

typedef struct options {
    uint64_t frames; /* 0 is no limit */
    bool resize, validate, json;
} options;

typedef struct back_buffer {
    berth_texture texture;
    berth_view target;
    /* Each image has its own, because only the image's next acquisition shows that the present has finished with the
     * semaphore. */
    VkSemaphore drawn;
} back_buffer;

typedef struct swap_chain {
    VkSwapchainKHR native;
    VkExtent2D window_size; /* the size of the window when the swap chain was created */
    VkExtent2D extent;
    bool is_stale, is_checked;
    uint32_t count;
    back_buffer buffers[MAX_IMAGES];
} swap_chain;

typedef struct frame_slot {
    VkCommandBuffer list;
    VkSemaphore acquired;
} frame_slot;

typedef struct engine {
    GLFWwindow *window;
    berth_vulkan_desc vulkan;
    VkDebugUtilsMessengerEXT messenger;
    VkSurfaceKHR surface;
    berth_manager *gpu;
    VkCommandPool commands;
    frame_slot slots[FRAMES_IN_FLIGHT];
    swap_chain chain;
    uint64_t frame, swap_chains, checked_pixels, wrong_pixels;
} engine;

static atomic_uint messages;

static void require(bool holds, const char *otherwise) {
    if (holds)
        return;
    fprintf(stderr, "berth-window: %s\n", otherwise);
    exit(1);
}

static void on_berth_message(void *user, berth_severity severity, const char *message) {
    (void)user, (void)severity;
    messages++;
    fprintf(stderr, "berth: %s\n", message);
}

static VKAPI_ATTR VkBool32 VKAPI_CALL on_vulkan_message(VkDebugUtilsMessageSeverityFlagBitsEXT severity,
                                                        VkDebugUtilsMessageTypeFlagsEXT types,
                                                        const VkDebugUtilsMessengerCallbackDataEXT *data, void *user) {
    (void)severity, (void)types, (void)user;
    messages++;
    fprintf(stderr, "vulkan: %s\n", data->pMessage);
    return VK_FALSE;
}

/* Setting up */

static void create_instance(engine *self, bool validate) {
    uint32_t count;
    const char **needed = glfwGetRequiredInstanceExtensions(&count);
    const char *extensions[8];
    require(needed && count <= 6, "Vulkan has no driver here that can present");
    memcpy(extensions, needed, count * sizeof *needed);
    extensions[count++] = VK_EXT_DEBUG_UTILS_EXTENSION_NAME;
    if (validate)
        extensions[count++] = VK_EXT_VALIDATION_FEATURES_EXTENSION_NAME;
    VkValidationFeatureEnableEXT synchronization = VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT;
    VkValidationFeaturesEXT validation = {.sType = VK_STRUCTURE_TYPE_VALIDATION_FEATURES_EXT,
                                          .enabledValidationFeatureCount = 1,
                                          .pEnabledValidationFeatures = &synchronization};
    VkApplicationInfo application = {.sType = VK_STRUCTURE_TYPE_APPLICATION_INFO,
                                     .apiVersion = self->vulkan.api_version};
    VkInstanceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO,
                                 .pNext = validate ? &validation : NULL,
                                 .pApplicationInfo = &application,
                                 .enabledLayerCount = validate ? 1 : 0,
                                 .ppEnabledLayerNames = (const char *[]){"VK_LAYER_KHRONOS_validation"},
                                 .enabledExtensionCount = count,
                                 .ppEnabledExtensionNames = extensions};
    VkResult result = vkCreateInstance(&info, NULL, &self->vulkan.instance);
    require(result != VK_ERROR_LAYER_NOT_PRESENT, "the Vulkan validation layer is not installed");
    require(result == VK_SUCCESS, "cannot create a Vulkan 1.3 instance");

    VkDebugUtilsMessengerCreateInfoEXT listener = {.sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CREATE_INFO_EXT,
                                                   .messageSeverity = VK_DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT |
                                                                      VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
                                                   .messageType = VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT |
                                                                  VK_DEBUG_UTILS_MESSAGE_TYPE_PERFORMANCE_BIT_EXT,
                                                   .pfnUserCallback = on_vulkan_message};
    PFN_vkVoidFunction create = vkGetInstanceProcAddr(self->vulkan.instance, "vkCreateDebugUtilsMessengerEXT");
    CHECK(((PFN_vkCreateDebugUtilsMessengerEXT)create)(self->vulkan.instance, &listener, NULL, &self->messenger));
}

static bool choose_gpu(berth_vulkan_desc *vulkan, VkSurfaceKHR surface) {
    VkPhysicalDevice gpus[16];
    uint32_t gpu_count = 16;
    if (vkEnumeratePhysicalDevices(vulkan->instance, &gpu_count, gpus) < 0)
        return false;
    for (uint32_t index = 0; index < gpu_count; index++) {
        VkPhysicalDeviceProperties properties;
        VkQueueFamilyProperties families[16];
        uint32_t family_count = 16;
        vkGetPhysicalDeviceProperties(gpus[index], &properties);
        vkGetPhysicalDeviceQueueFamilyProperties(gpus[index], &family_count, families);
        for (uint32_t family = 0; family < family_count && properties.apiVersion >= vulkan->api_version; family++) {
            VkBool32 presents;
            CHECK(vkGetPhysicalDeviceSurfaceSupportKHR(gpus[index], family, surface, &presents));
            if (presents && (families[family].queueFlags & VK_QUEUE_GRAPHICS_BIT)) {
                vulkan->physical_device = gpus[index];
                vulkan->queues[BERTH_QUEUE_GRAPHICS].family = family;
                return true;
            }
        }
    }
    return false;
}

/* Berth advises features, the engine drops those that it does not want, and Berth adds the others to the engine's
 * VkDeviceCreateInfo. */
static void create_device(berth_vulkan_desc *vulkan) {
    CHECK(berth_vulkan_advise(vulkan, &vulkan->features));
    vulkan->features &= ~(uint32_t)BERTH_VULKAN_ACCELERATION;
    VkPhysicalDeviceVulkan13Features core = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_3_FEATURES,
                                             .dynamicRendering = VK_TRUE};
    berth_vulkan_queue *graphics = &vulkan->queues[BERTH_QUEUE_GRAPHICS];
    VkDeviceQueueCreateInfo queue = {.sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
                                     .queueFamilyIndex = graphics->family,
                                     .queueCount = 1,
                                     .pQueuePriorities = &(float){1}};
    VkDeviceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
                               .pNext = &core,
                               .queueCreateInfoCount = 1,
                               .pQueueCreateInfos = &queue,
                               .enabledExtensionCount = 1,
                               .ppEnabledExtensionNames = (const char *[]){VK_KHR_SWAPCHAIN_EXTENSION_NAME}};
    berth_vulkan_additions additions;
    CHECK(berth_vulkan_enable(vulkan, &info, &additions));
    CHECK(vkCreateDevice(vulkan->physical_device, &info, NULL, &vulkan->device));
    vkGetDeviceQueue(vulkan->device, graphics->family, 0, &graphics->queue);
}

static VkSemaphore create_semaphore(VkDevice device) {
    VkSemaphore semaphore;
    VkSemaphoreCreateInfo info = {.sType = VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO};
    CHECK(vkCreateSemaphore(device, &info, NULL, &semaphore));
    return semaphore;
}

static void start(engine *self, bool validate) {
    require(glfwInit(), "there is no display to open a window on; xvfb-run gives one");
    glfwWindowHint(GLFW_CLIENT_API, GLFW_NO_API);
    self->window = glfwCreateWindow(640, 360, "Berth", NULL, NULL);
    require(self->window, "cannot open a window");

    self->vulkan = (berth_vulkan_desc){.api_version = VK_API_VERSION_1_3,
                                       .config = {.log.write = on_berth_message, .frames_in_flight = FRAMES_IN_FLIGHT}};
    create_instance(self, validate);
    CHECK(glfwCreateWindowSurface(self->vulkan.instance, self->window, NULL, &self->surface));
    require(choose_gpu(&self->vulkan, self->surface), "no GPU with Vulkan 1.3 can present to this window");
    create_device(&self->vulkan);
    CHECK(berth_vulkan_create(&self->vulkan, &self->gpu));

    VkCommandPoolCreateInfo pool = {.sType = VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO,
                                    .flags = VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT,
                                    .queueFamilyIndex = self->vulkan.queues[BERTH_QUEUE_GRAPHICS].family};
    CHECK(vkCreateCommandPool(self->vulkan.device, &pool, NULL, &self->commands));
    VkCommandBufferAllocateInfo list = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO,
                                        .commandPool = self->commands,
                                        .commandBufferCount = 1};
    for (uint32_t index = 0; index < FRAMES_IN_FLIGHT; index++) {
        CHECK(vkAllocateCommandBuffers(self->vulkan.device, &list, &self->slots[index].list));
        self->slots[index].acquired = create_semaphore(self->vulkan.device);
    }
}

/* The swap chain */

static uint32_t clamp(uint32_t value, uint32_t min, uint32_t max) {
    return value < min ? min : value > max ? max : value;
}

static VkSurfaceFormatKHR choose_format(const engine *self) {
    VkSurfaceFormatKHR formats[128];
    uint32_t count = 128;
    require(vkGetPhysicalDeviceSurfaceFormatsKHR(self->vulkan.physical_device, self->surface, &count, formats) >= 0,
            "the window has no formats");
    uint32_t index = 0;
    while (index < count && formats[index].format != VK_FORMAT_B8G8R8A8_UNORM &&
           formats[index].format != VK_FORMAT_R8G8B8A8_UNORM)
        index++;
    require(index < count, "the window has no 8-bit UNORM format");
    return formats[index];
}

/* Call between frames. */
static void destroy_swap_chain(engine *self) {
    for (uint32_t index = 0; index < self->chain.count; index++)
        CHECK(berth_texture_destroy(self->gpu, self->chain.buffers[index].texture)); /* and the texture's view */
    /* Berth defers the destruction until this wait. The views must be destroyed before the swap chain's images. */
    CHECK(berth_wait_idle(self->gpu, BERTH_FOREVER));
    /* Berth does not track presents, so the engine waits for them itself. */
    CHECK(vkQueueWaitIdle(self->vulkan.queues[BERTH_QUEUE_GRAPHICS].queue));
    for (uint32_t index = 0; index < self->chain.count; index++)
        vkDestroySemaphore(self->vulkan.device, self->chain.buffers[index].drawn, NULL);
    vkDestroySwapchainKHR(self->vulkan.device, self->chain.native, NULL);
}

static void recreate_swap_chain(engine *self, VkExtent2D window_size) {
    VkSurfaceCapabilitiesKHR can;
    CHECK(vkGetPhysicalDeviceSurfaceCapabilitiesKHR(self->vulkan.physical_device, self->surface, &can));
    VkSurfaceFormatKHR format = choose_format(self);
    VkExtent2D extent = {clamp(window_size.width, can.minImageExtent.width, can.maxImageExtent.width),
                         clamp(window_size.height, can.minImageExtent.height, can.maxImageExtent.height)};
    if (!extent.width || !extent.height) /* the window has just been minimised */
        return;
    VkSwapchainCreateInfoKHR info = {
        .sType = VK_STRUCTURE_TYPE_SWAPCHAIN_CREATE_INFO_KHR,
        .surface = self->surface,
        .minImageCount = clamp(3, can.minImageCount, can.maxImageCount ? can.maxImageCount : UINT32_MAX),
        .imageFormat = format.format,
        .imageColorSpace = format.colorSpace,
        .imageExtent = extent,
        .imageArrayLayers = 1,
        /* The berth_texture_desc of the back buffers implies that they can be copied from and to. */
        .imageUsage =
            VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | VK_IMAGE_USAGE_TRANSFER_SRC_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT,
        .preTransform = can.currentTransform,
        .compositeAlpha = VK_COMPOSITE_ALPHA_OPAQUE_BIT_KHR,
        .presentMode = VK_PRESENT_MODE_FIFO_KHR,
        .oldSwapchain = self->chain.native};
    require(!(info.imageUsage & ~can.supportedUsageFlags), "the window's images cannot be copied");
    swap_chain chain = {.window_size = window_size, .extent = extent, .count = MAX_IMAGES};
    CHECK(vkCreateSwapchainKHR(self->vulkan.device, &info, NULL, &chain.native));
    destroy_swap_chain(self);

    VkImage images[MAX_IMAGES];
    CHECK(vkGetSwapchainImagesKHR(self->vulkan.device, chain.native, &chain.count, images));
    berth_texture_desc desc = {.shape = {.format = (berth_format)format.format,
                                         .width = extent.width,
                                         .height = extent.height,
                                         .usage = BERTH_TEXTURE_COLOR_TARGET},
                               .name = "back buffer"};
    for (uint32_t index = 0; index < chain.count; index++) {
        back_buffer *buffer = &chain.buffers[index];
        CHECK(berth_vulkan_texture_import(self->gpu, images[index], &desc, &buffer->texture));
        berth_view_desc target = {.texture = buffer->texture, .use = BERTH_USE_COLOR_TARGET};
        CHECK(berth_view_create(self->gpu, &target, &buffer->target));
        buffer->drawn = create_semaphore(self->vulkan.device);
    }
    self->chain = chain;
    self->swap_chains++;
}

/* A frame */

static VkRect2D square_of(const engine *self) {
    VkExtent2D all = self->chain.extent;
    uint32_t side = ((all.width < all.height ? all.width : all.height) + 3) / 4;
    return (VkRect2D){{(int32_t)(self->frame * 4 % (all.width - side + 1)), (int32_t)(all.height - side) / 2},
                      {side, side}};
}

static VkClearValue color_of(uint32_t pixel) {
    float red_and_blue = (float)(pixel & 0xFF) / 255;
    return (VkClearValue){.color.float32 = {red_and_blue, (float)(pixel >> 8 & 0xFF) / 255, red_and_blue, 1}};
}

static void draw(engine *self, VkCommandBuffer list, berth_recorder recorder, const back_buffer *buffer) {
    berth_use_desc use = {.texture = buffer->texture, .use = BERTH_USE_COLOR_TARGET, .flags = BERTH_USE_DISCARD};
    CHECK(berth_pass(self->gpu, recorder, &use, 1));
    VkRenderingAttachmentInfo target = {.sType = VK_STRUCTURE_TYPE_RENDERING_ATTACHMENT_INFO,
                                        .imageView = berth_vulkan_view(self->gpu, buffer->target),
                                        .imageLayout = VK_IMAGE_LAYOUT_COLOR_ATTACHMENT_OPTIMAL,
                                        .loadOp = VK_ATTACHMENT_LOAD_OP_CLEAR,
                                        .clearValue = color_of(BACKGROUND)};
    VkRenderingInfo rendering = {.sType = VK_STRUCTURE_TYPE_RENDERING_INFO,
                                 .renderArea.extent = self->chain.extent,
                                 .layerCount = 1,
                                 .colorAttachmentCount = 1,
                                 .pColorAttachments = &target};
    vkCmdBeginRendering(list, &rendering);
    VkClearAttachment fill = {.aspectMask = VK_IMAGE_ASPECT_COLOR_BIT, .clearValue = color_of(FOREGROUND)};
    vkCmdClearAttachments(list, 1, &fill, 1, &(VkClearRect){.rect = square_of(self), .layerCount = 1});
    vkCmdEndRendering(list);
}

/* The engine may use the image only until `drawn` is signalled, so the copy is recorded in the frame's own command
 * buffer, and not with berth_readback. */
static uint32_t *take_screenshot(engine *self, VkCommandBuffer list, berth_recorder recorder, berth_texture texture,
                                 berth_ticket *ticket) {
    berth_texture_shape shape;
    CHECK(berth_texture_get(self->gpu, texture, &shape));
    size_t size = (size_t)berth_texture_mip_size(&shape, 0);
    uint32_t *pixels = malloc(size);
    require(pixels, "out of memory");
    berth_frame_range range;
    CHECK(berth_frame_readback(self->gpu, BERTH_QUEUE_GRAPHICS, pixels, size, &range, ticket));
    CHECK(berth_pass(self->gpu, recorder, &(berth_use_desc){.texture = texture, .use = BERTH_USE_COPY_FROM}, 1));
    VkBufferImageCopy copy = {.bufferOffset = range.offset,
                              .imageSubresource = {.aspectMask = VK_IMAGE_ASPECT_COLOR_BIT, .layerCount = 1},
                              .imageExtent = {shape.width, shape.height, 1}};
    vkCmdCopyImageToBuffer(list, berth_vulkan_texture(self->gpu, texture), VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL,
                           berth_vulkan_buffer(self->gpu, range.buffer), 1, &copy);
    return pixels;
}

static void check_screenshot(engine *self, const uint32_t *pixels) {
    VkRect2D square = square_of(self);
    for (uint32_t y = 0; y < self->chain.extent.height; y++) {
        for (uint32_t x = 0; x < self->chain.extent.width; x++) {
            bool is_inside = x - (uint32_t)square.offset.x < square.extent.width &&
                             y - (uint32_t)square.offset.y < square.extent.height;
            self->wrong_pixels += *pixels++ != (is_inside ? FOREGROUND : BACKGROUND);
            self->checked_pixels++;
        }
    }
    self->chain.is_checked = true;
}

/* Returns whether the acquisition or the present took place, and marks a swap chain that must be recreated. */
static bool note_result(swap_chain *chain, VkResult result) {
    require(result >= VK_SUCCESS || result == VK_ERROR_OUT_OF_DATE_KHR, "the swap chain is lost");
    chain->is_stale |= result != VK_SUCCESS;
    return result != VK_ERROR_OUT_OF_DATE_KHR;
}

static void run_frame(engine *self, bool check) {
    /* This call waits for the frame that last used the frame slot. */
    CHECK(berth_frame_begin(self->gpu, BERTH_FOREVER));
    const frame_slot *slot = &self->slots[berth_frame_number(self->gpu) % FRAMES_IN_FLIGHT];
    swap_chain *chain = &self->chain;
    uint32_t image;
    if (!note_result(chain, vkAcquireNextImageKHR(self->vulkan.device, chain->native, UINT64_MAX, slot->acquired,
                                                  VK_NULL_HANDLE, &image))) {
        CHECK(berth_frame_end(self->gpu, NULL));
        return;
    }
    const back_buffer *buffer = &chain->buffers[image];

    VkCommandBufferBeginInfo begin = {.sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO,
                                      .flags = VK_COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT};
    CHECK(vkBeginCommandBuffer(slot->list, &begin));
    berth_recorder recorder;
    CHECK(berth_recorder_begin(self->gpu, BERTH_QUEUE_GRAPHICS, slot->list, &recorder));
    draw(self, slot->list, recorder, buffer);
    berth_ticket copied = {0};
    uint32_t *pixels = check ? take_screenshot(self, slot->list, recorder, buffer->texture, &copied) : NULL;
    CHECK(berth_pass(self->gpu, recorder, &(berth_use_desc){.texture = buffer->texture, .use = BERTH_USE_PRESENT}, 1));
    CHECK(vkEndCommandBuffer(slot->list));
    berth_vulkan_semaphores semaphores = {slot->acquired, VK_PIPELINE_STAGE_COLOR_ATTACHMENT_OUTPUT_BIT, buffer->drawn};
    CHECK(
        berth_vulkan_submit(self->gpu, &(berth_submit_desc){.list_count = 1, .lists = &slot->list}, semaphores, NULL));

    VkPresentInfoKHR present = {.sType = VK_STRUCTURE_TYPE_PRESENT_INFO_KHR,
                                .waitSemaphoreCount = 1,
                                .pWaitSemaphores = &buffer->drawn,
                                .swapchainCount = 1,
                                .pSwapchains = &chain->native,
                                .pImageIndices = &image};
    note_result(chain, vkQueuePresentKHR(self->vulkan.queues[BERTH_QUEUE_GRAPHICS].queue, &present));
    CHECK(berth_frame_end(self->gpu, NULL));

    if (pixels) {
        CHECK(berth_ticket_wait(self->gpu, copied, BERTH_FOREVER));
        check_screenshot(self, pixels);
        free(pixels);
    }
    self->frame++;
}

/* Runs the frames. Checks the first frame of each swap chain, and the last frame of the run. */
static void run(engine *self, options asked) {
    while (!glfwWindowShouldClose(self->window) && (!asked.frames || self->frame < asked.frames)) {
        if (asked.resize && self->frame == asked.frames / 2)
            glfwSetWindowSize(self->window, 500, 450);
        glfwPollEvents();
        int width, height;
        glfwGetFramebufferSize(self->window, &width, &height);
        if (!width || !height) { /* minimised */
            glfwWaitEvents();
            continue;
        }
        /* Not every platform reports a resize through the swap chain. */
        VkExtent2D size = {(uint32_t)width, (uint32_t)height}, known = self->chain.window_size;
        if (self->chain.is_stale || size.width != known.width || size.height != known.height)
            recreate_swap_chain(self, size);
        else
            run_frame(self, !self->chain.is_checked || self->frame + 1 == asked.frames);
    }
}

static void stop(engine *self) {
    destroy_swap_chain(self);
    berth_destroy(self->gpu);
    for (uint32_t index = 0; index < FRAMES_IN_FLIGHT; index++)
        vkDestroySemaphore(self->vulkan.device, self->slots[index].acquired, NULL);
    vkDestroyCommandPool(self->vulkan.device, self->commands, NULL);
    vkDestroyDevice(self->vulkan.device, NULL);
    vkDestroySurfaceKHR(self->vulkan.instance, self->surface, NULL);
    PFN_vkVoidFunction destroy = vkGetInstanceProcAddr(self->vulkan.instance, "vkDestroyDebugUtilsMessengerEXT");
    ((PFN_vkDestroyDebugUtilsMessengerEXT)destroy)(self->vulkan.instance, self->messenger, NULL);
    vkDestroyInstance(self->vulkan.instance, NULL);
    glfwTerminate();
}

/* The command line */

static _Noreturn void refuse(const char *option, const char *why) {
    fprintf(stderr, "berth-window: %s %s\n%s", option, why, usage);
    exit(2);
}

static options read_options(char **argument) {
    options asked = {0};
    for (; *argument; argument++) {
        if (!strcmp(*argument, "--help")) {
            fputs(usage, stdout);
            exit(0);
        } else if (!strcmp(*argument, "--frames")) {
            const char *text = argument[1] ? *++argument : "";
            asked.frames = strtoull(text, NULL, 10);
            if (text[strspn(text, "0123456789")] || !asked.frames || asked.frames > UINT32_MAX)
                refuse("--frames", "takes a count from 1 to 4294967295");
        } else if (!strcmp(*argument, "--resize")) {
            asked.resize = true;
        } else if (!strcmp(*argument, "--validate")) {
            asked.validate = true;
        } else if (!strcmp(*argument, "--json")) {
            asked.json = true;
        } else {
            refuse(*argument, "is not an option");
        }
    }
    if (asked.resize && asked.frames < 2)
        refuse("--resize", "needs --frames of 2 or more");
    return asked;
}

int main(int count, char **arguments) {
    options asked = read_options(arguments + (count > 0));
    engine self = {0};
    start(&self, asked.validate);
    run(&self, asked);
    stop(&self);
    printf(asked.json ? "{\"frames\": %" PRIu64 ", \"swap_chains\": %" PRIu64 ", \"width\": %u, \"height\": %u, "
                        "\"checked_pixels\": %" PRIu64 ", \"wrong_pixels\": %" PRIu64 ", \"messages\": %u}\n"
                      : "frames: %" PRIu64 "\nswap chains: %" PRIu64 ", the last %u x %u\n"
                        "pixels checked: %" PRIu64 ", wrong: %" PRIu64 "\nmessages: %u\n",
           self.frame, self.swap_chains, self.chain.extent.width, self.chain.extent.height, self.checked_pixels,
           self.wrong_pixels, atomic_load(&messages));
    return self.wrong_pixels || (asked.validate && messages) ? 1 : 0;
}
