"""Channels from outside the simulator: tables of paths, and a sounder's impulse responses."""
