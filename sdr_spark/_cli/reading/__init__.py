"""From the command's INPUT to a Spark table whose every cell is accounted for."""
