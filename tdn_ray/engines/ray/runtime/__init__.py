"""Ray itself: starting or joining one, calling it, and outliving it."""
