"""The error of a case without an exact solution, and cheap settings for a wanted error."""
