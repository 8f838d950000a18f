"""What a user passes in memory: tables, matrices, labels and the names of features."""
