"""Passing over rows: blocks, the protocol of an engine, and the checked scan that uses it."""
