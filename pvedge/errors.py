class UserError(Exception):
    """A mistake that the user can correct. The command line prints it as one line and exits with 2."""
