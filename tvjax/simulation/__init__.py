"""Simulated designs and the tools that run them."""
