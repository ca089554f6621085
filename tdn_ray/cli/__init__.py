"""The `tdn-ray` command. Heavy modules are imported inside commands, to keep `--help` quick."""
