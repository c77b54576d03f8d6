"""Reading the settings from the environment, with errors that name the variable and never show its value."""
