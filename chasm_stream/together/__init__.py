"""Keys that are watched together: siblings and baskets."""
