"""Müller and Petalas's parameter paths, from a constant fit."""
