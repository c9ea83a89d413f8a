"""A real place: its buildings, bridges, zones and terrain, and the rays cast through it."""
