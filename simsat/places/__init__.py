"""A real place: its buildings, bridges, zones and terrain, and the rays that are cast through it."""
