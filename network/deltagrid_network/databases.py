"""Telling an SQLite database from other files, without harm to those who are using it.

Closing any descriptor of a file drops all of the process's POSIX locks on it. Another process would
then take itself for the database's last user, and delete the log that this one still writes to.
SQLite alone knows to put that off, so nothing else may open a database that could be in use.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

__all__ = ["is_database"]


def is_database(path: Path) -> bool:
    """Whether SQLite takes the file for one of its own, sound or damaged. It writes nothing."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as probe:
            probe.execute("PRAGMA application_id")
    except sqlite3.Error as error:
        return error.sqlite_errorname not in ("SQLITE_NOTADB", "SQLITE_CANTOPEN")
    return True
