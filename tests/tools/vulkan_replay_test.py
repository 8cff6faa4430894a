"""Proves that game traces keep every byte and break no rule on a real Vulkan driver."""
import harness


class VulkanReplay(harness.Case):
    def test_both_games_keep_every_byte_and_break_no_rule(self):
        for trace in harness.GAMES:
            result = self.replay(trace, "--backend", "vulkan", "--verify", "--validate")
            self.assertEqual(result["verified"], len(harness.read_allocations(trace)))
            self.assertEqual((result["corrupt"], result["validation_messages"], self.errors), (0, 0, ""))


harness.main()
