"""Passing over rows: blocks, the protocol of an engine, and what a pass can gather."""
