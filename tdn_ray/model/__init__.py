"""The stream model: settings, interactions, steps, lifetimes, labels and answers."""
