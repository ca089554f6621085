"""Text for people: the tables that end a run, their wording, and safe forms of labels."""
