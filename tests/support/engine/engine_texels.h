/* Records copies between a buffer and a texture in the engine's own list, with their barriers. */
#ifndef BERTH_TESTS_ENGINE_TEXELS_H
#define BERTH_TESTS_ENGINE_TEXELS_H

#include "support/engine/engine_list.h"

/* Records a copy of the top mip, whose rows must be multiples of 256 bytes. The offset must be a multiple of 512. */
void engine_list_copy_texels(engine_list *list, berth_recorder recorder, berth_texture texture, buffer_place place,
                             bool to_texture);

#endif
