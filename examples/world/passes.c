/* Lists the frame's render targets and passes. */
#include "passes.h"

#define HDR BERTH_FORMAT_R16G16B16A16_SFLOAT

const target_desc target_descs[TARGET_COUNT] = {
    [TARGET_SHADOW] = {"shadow map", BERTH_FORMAT_D16_UNORM, .side = SHADOW_MAP_SIDE},
    [TARGET_MIRROR] = {"mirror", HDR, .divisor = 3},
    [TARGET_MIRROR_DEPTH] = {"mirror depth", BERTH_FORMAT_D32_SFLOAT, .divisor = 3},
    [TARGET_HDR] = {"HDR colour", HDR, .divisor = 1},
    [TARGET_DEPTH] = {"depth", BERTH_FORMAT_D32_SFLOAT, .divisor = 1},
    [TARGET_DOWN_2] = {"bloom down 1/2", HDR, .divisor = 2},
    [TARGET_DOWN_4] = {"bloom down 1/4", HDR, .divisor = 4},
    [TARGET_DOWN_8] = {"bloom down 1/8", HDR, .divisor = 8},
    [TARGET_DOWN_16] = {"bloom down 1/16", HDR, .divisor = 16},
    [TARGET_UP_8] = {"bloom up 1/8", HDR, .divisor = 8},
    [TARGET_UP_4] = {"bloom up 1/4", HDR, .divisor = 4},
    [TARGET_TONED] = {"tone-mapped", BERTH_FORMAT_R8G8B8A8_UNORM, .divisor = 1},
    [TARGET_PICTURE] = {"anti-aliased", BERTH_FORMAT_R8G8B8A8_UNORM, .divisor = 1},
};

const pass passes[PASS_COUNT] = {
    {.depth = TARGET_SHADOW,
     .camera = CAMERA_SUN,
     .steps = {{PROGRAM_SHADOW, LAYER_TERRAIN},
               {PROGRAM_SHADOW, LAYER_PAINTED},
               {PROGRAM_SHADOW, LAYER_CREATURES},
               {PROGRAM_SHADOW, LAYER_MODEL}}},
    {.color = TARGET_MIRROR,
     .depth = TARGET_MIRROR_DEPTH,
     .reads = {TARGET_SHADOW},
     .camera = CAMERA_MIRROR,
     .steps = {{PROGRAM_PAINTED, LAYER_PAINTED}, {PROGRAM_TERRAIN, LAYER_TERRAIN}, {PROGRAM_SKY, LAYER_SCREEN}}},
    {.color = TARGET_HDR,
     .depth = TARGET_DEPTH,
     .reads = {TARGET_SHADOW, TARGET_MIRROR},
     .steps = {{PROGRAM_MODEL, LAYER_MODEL},
               {PROGRAM_PAINTED, LAYER_CREATURES},
               {PROGRAM_PAINTED, LAYER_PAINTED},
               {PROGRAM_WATER, LAYER_WATER},
               {PROGRAM_TERRAIN, LAYER_TERRAIN},
               {PROGRAM_SKY, LAYER_SCREEN},
               {PROGRAM_GLASS, LAYER_GLASS},
               {PROGRAM_SPARKS, LAYER_SPARKS}}},
    {.color = TARGET_DOWN_2, .reads = {TARGET_HDR}, .steps = {{PROGRAM_BRIGHT, LAYER_SCREEN}}},
    {.color = TARGET_DOWN_4, .reads = {TARGET_DOWN_2}, .steps = {{PROGRAM_DOWN, LAYER_SCREEN}}},
    {.color = TARGET_DOWN_8, .reads = {TARGET_DOWN_4}, .steps = {{PROGRAM_DOWN, LAYER_SCREEN}}},
    {.color = TARGET_DOWN_16, .reads = {TARGET_DOWN_8}, .steps = {{PROGRAM_DOWN, LAYER_SCREEN}}},
    {.color = TARGET_UP_8, .reads = {TARGET_DOWN_16, TARGET_DOWN_8}, .steps = {{PROGRAM_UP, LAYER_SCREEN}}},
    {.color = TARGET_UP_4, .reads = {TARGET_UP_8, TARGET_DOWN_4}, .steps = {{PROGRAM_UP, LAYER_SCREEN}}},
    {.color = TARGET_TONED, .reads = {TARGET_HDR, TARGET_UP_4}, .steps = {{PROGRAM_TONE, LAYER_SCREEN}}},
    {.color = TARGET_PICTURE, .reads = {TARGET_TONED}, .steps = {{PROGRAM_ANTIALIAS, LAYER_SCREEN}}},
};
