"""The objects that users hold, and the routines that run many fits."""
