"""Where jobs, stored problems and recorded traffic are kept: Redis, SQLite and files."""
