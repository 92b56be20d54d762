"""Parts of a settings file that take work to store: the parameters, and the user's comments."""
