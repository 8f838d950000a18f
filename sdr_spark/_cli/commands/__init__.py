"""The commands, and what each makes of its flags."""
