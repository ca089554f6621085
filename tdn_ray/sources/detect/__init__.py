"""All guessing: from a sample and the options to a `ReadSpec`, or to a question."""
