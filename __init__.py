"""Simulate how buildings and batteries sell frequency reserves."""
