"""`serve`: the fused entities over HTTP, and a page on which to review and override them."""
