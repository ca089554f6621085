"""`--serve` and `--metrics`: what a run tells those who ask while it goes on."""
