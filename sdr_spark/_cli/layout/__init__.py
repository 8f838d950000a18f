"""How a text file is written: its layout, and the kinds of its cells. No Spark here."""
