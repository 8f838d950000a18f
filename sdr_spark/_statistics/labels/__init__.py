"""The rules that cut a label into slices, and into a two-class problem for each machine."""
