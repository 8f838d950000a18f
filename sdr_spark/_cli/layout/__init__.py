"""How a text file is written, told from its first bytes. No Spark here."""
