"""What deltagrid serves over HTTP."""
