"""Values that stand for no value."""

NONE = -1  # no node, edge, slot or bound
FOREVER = 2**62  # a step that never comes, with room above it for sums
MOST_SPREAD = 2**61  # no spread is more, in units of weight
