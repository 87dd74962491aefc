"""Case files: their schema, how they are read and written, and the cases that come with
mdfem."""
