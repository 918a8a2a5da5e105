"""Maps sea level from along-track data, with its uncertainty."""
