"""Readers for measured displacement fields."""
