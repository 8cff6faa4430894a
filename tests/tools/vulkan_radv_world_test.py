"""Proves that berth-world is valid on AMD's real driver. Nothing executes there, so the picture is not looked at."""
import json

import harness

SCENES = sorted((harness.SHARED / "data" / "scenes").glob("*/*.gltf"))


class World(harness.Case):
    def draw(self, *arguments, frames):
        options = "--frames", str(frames), "--size", "320x180", "--validate", "--json"
        result = json.loads(self.berth(*options, *arguments))
        self.assertIn("RADV", result["device"])
        self.assertEqual((result["frames"], result["validation_messages"]), (frames, 0))
        return result

    def test_the_flight_is_valid_and_defragmenting_copies_little(self):
        result = self.draw(frames=120)
        self.assertTrue(result["bindless"] and result["tiled"])
        self.assertGreater(result["streamed_bytes"], 0)
        self.assertLess(result["moved_bytes"], result["peak_reserved_bytes"])

    def test_so_it_is_with_tables_and_poison_under_a_budget(self):
        self.assertFalse(self.draw("--no-bindless", "--poison", "--budget", "48MiB", frames=20)["bindless"])

    def test_a_real_scene_is_valid(self):
        if not SCENES:
            self.skipTest("there are no scenes")
        self.draw("--scene", SCENES[0], frames=3)


harness.main()
