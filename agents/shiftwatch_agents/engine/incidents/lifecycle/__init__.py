"""Opens, follows and resolves incidents."""
