"""The eddy criteria, one to a file."""
