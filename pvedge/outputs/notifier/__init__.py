"""Messages to the owner, through Apprise. docs/messages.md says which are sent, and when."""
