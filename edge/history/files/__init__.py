"""Read CSV, TSV and xlsx files as people save them. What is ambiguous is refused, never guessed."""
