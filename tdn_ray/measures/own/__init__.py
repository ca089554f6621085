"""The user's own objective as a measure. These modules import networkx, so import them late."""
