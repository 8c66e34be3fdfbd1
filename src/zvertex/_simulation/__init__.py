"""Toy events."""
