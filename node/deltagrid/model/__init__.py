"""What the words mean: assets, measurements, proposals, time and errors. Nothing here does I/O."""
