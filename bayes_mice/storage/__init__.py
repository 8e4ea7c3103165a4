"""Results on disk: what a folder holds, and how it is changed without losing anything."""
