"""What deltagrid serves over HTTP."""

__all__: list[str] = []
