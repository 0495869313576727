"""Checkpoints: when they are taken, and how they are stored."""
