"""Numbers, words and text as people write them."""
