"""One typed explanation of an entity, which the command, the review page and the library only render."""
