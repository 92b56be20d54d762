"""What takes work to store with a run: its parameters, the user's comments, and the source of a script's class."""
