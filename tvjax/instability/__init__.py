"""Tests of instability, break dates, and the information channel of monetary policy."""
