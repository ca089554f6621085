"""The files about the last step of a stream, which are written only when it ends."""
