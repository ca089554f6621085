"""Records of answers: their formats, and the files that hold them."""
