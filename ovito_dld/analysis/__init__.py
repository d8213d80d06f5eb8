"""Runs the stages in order, for the modifiers and the array functions alike."""
