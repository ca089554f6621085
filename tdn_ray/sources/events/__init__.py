"""The events that a program gives to a `Tracker`, one at a time or a step at a time."""
