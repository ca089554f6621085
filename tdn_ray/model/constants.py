"""Values that stand for no value, and limits that every layer must agree on."""

NONE = -1  # no node, edge, slot or bound
FOREVER = 2**62  # a step that never comes, with room above it for sums
MOST_SPREAD = 2**61  # no spread is more, in units of weight
SETS_PER_SHARD = 60  # a shard keeps one bit a set in a 64-bit word, beside a few of its own
