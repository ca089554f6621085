"""Measurements that users can run: `scale`, `compare` and `reproduce`."""
