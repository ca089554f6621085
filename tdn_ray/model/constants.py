"""Values that stand for no value, and limits that every layer must agree on."""

NONE = -1  # no node, edge, slot or bound
FOREVER = 2**62  # a step that never comes, with room above it for sums
MOST_SPREAD = 2**61  # no spread is more, in units of weight
# A sieve keeps a set of seeds for each of its thresholds, and a shard holds some of those sets. It
# gives each set one bit of a 64-bit word, and needs the remaining bits for other uses.
SETS_PER_SHARD = 60
