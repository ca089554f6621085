"""The stages that rows pass through: parsing, order in time, the span and the projection."""
