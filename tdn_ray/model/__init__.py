"""The data types that all layers share: interactions, lifetimes, pieces, answers and options."""
