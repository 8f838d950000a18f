"""How values travel between tasks and to the driver: in short chunks, whatever their size."""
