"""Ways to share a piece's work among the actors, and the choice between them."""
