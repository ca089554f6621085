"""What tests share: the plain reference, streams, and running the command."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
