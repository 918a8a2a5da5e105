"""Fields to catalogs: the criteria, and the machinery that they share."""
