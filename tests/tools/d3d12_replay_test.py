"""Proves that game traces keep every byte and waste little on a real Direct3D 12 runtime."""
import harness


class Direct3D12Replay(harness.Case):
    def expect_tight(self, result):
        self.assertLessEqual(result["peak_reserved_bytes"] / result["peak_aligned_bytes"], 1.20)

    def test_both_games_keep_every_byte_on_the_real_runtime(self):
        for trace in harness.GAMES:
            result = self.replay(trace, "--backend", "d3d12", "--verify")
            self.assertEqual(result["verified"], len(harness.read_allocations(trace)))
            self.assertEqual((result["corrupt"], result["validation_messages"]), (0, 0))
            self.expect_tight(result)

    def test_games_waste_little_beyond_what_the_alignments_force(self):
        for trace in harness.GAMES:
            for device in ("d3d12-tier1", "d3d12-tier2", "d3d12-rebar", "d3d12-uma"):
                with self.subTest(trace=trace.name, device=device):
                    self.expect_tight(self.replay(trace, "--device", device))

    def test_sizes_are_rounded_as_the_api_rounds_them(self):
        trace = self.write(harness.HEADER + "alloc,0,16,64,buffer,upload\nalloc,1,65536,16,texture,device\n"
                           "alloc,2,300,16,texture,device\nalloc,3,65537,16,texture,device\nalloc,4,1,1,target,device")
        self.assertEqual(self.replay(trace, "--device", "d3d12-tier2")["peak_aligned_bytes"], 5 * 65536 + 4096)


harness.main()
