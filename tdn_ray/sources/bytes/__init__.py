"""From a file or a pipe to lines of text: archives, waiting for more, and encodings."""
