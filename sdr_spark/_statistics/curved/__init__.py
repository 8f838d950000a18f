"""The curved method: directions and curves fitted together. Read `objective`, then `search`."""
