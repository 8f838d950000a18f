"""The two engines on Spark, and what they share."""
