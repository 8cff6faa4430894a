"""Proves that a GPU saved by `berth devices --save` places a trace as the real GPU does."""
import json

import harness


class Save(harness.Case):
    def test_a_saved_gpu_places_a_game_as_the_real_one_does(self):
        listed = {device.pop("backend"): device for device in json.loads(self.berth("devices", "--json"))["devices"]}
        file, log = self.folder / "gpu.json", self.folder / "log.csv"
        for backend in ("vulkan", "d3d12"):
            with self.subTest(backend):
                self.assertIn(listed[backend]["name"], self.berth("devices", "--save", file, "--backend", backend))
                saved = json.loads(file.read_text())
                self.assertEqual(saved, listed[backend])
                self.assertEqual("d3d12" in saved, backend == "d3d12")
                runs = []
                for device in (("--backend", backend), ("--device", file)):
                    result = self.replay(harness.GAMES[0], *device, "--placements", log)
                    runs.append((result["device"], result["heaps"], result["peak_aligned_bytes"], log.read_text()))
                self.assertTrue(runs[0] == runs[1], [run[:3] for run in runs])

    def test_vulkan_is_the_default(self):
        result = json.loads(self.berth("devices", "--save", self.folder / "gpu.json", "--json"))
        self.assertEqual([device["backend"] for device in result["devices"]], ["vulkan"])

    def test_bad_usage_names_the_cause(self):
        self.refused("devices", "--save", saying="needs a value")
        self.refused("devices", "--backend", "d3d12", saying="only with --save")
        self.refused("devices", "--save", self.folder / "gpu.json", "--backend", "sim", saying="vulkan or d3d12")
        self.refused("devices", "--save", self.folder / "no" / "gpu.json", saying="cannot write")

    def test_broken_rules_name_the_cause(self):
        layout = {"heaps": [{"size": 1 << 30, "flags": 1}], "types": [{"heap": 0, "flags": 7}]}
        for extra, words in (({"alignments": {"texture": 3}}, "alignments.texture must be a power of two"),
                             ({"alignments": {"storageOffset": 512}}, "storageOffset must be a power of two, up to"),
                             ({"features": {"deviceAddress": 1}}, "true or false"), ({"d3d12": 1}, "an object")):
            file = self.write(json.dumps({**layout, **extra}), "gpu.json")
            self.refused("replay", harness.GAMES[0], "--device", file, saying=words)


harness.main()
