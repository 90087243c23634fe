"""The utility's own meter, read at its customer port: P1, SML or TIC."""
